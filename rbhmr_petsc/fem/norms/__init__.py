"""Norms of functions and of residuals."""
