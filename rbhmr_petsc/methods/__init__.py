"""One driver for each value of --method."""
