"""The language of expressions."""
