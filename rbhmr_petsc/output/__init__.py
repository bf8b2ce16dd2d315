"""Files, plots and the printed summary."""
