"""The command line's helpers."""
