"""Pointwise formulas as shared graphs: derivatives, array evaluation and enclosures."""
