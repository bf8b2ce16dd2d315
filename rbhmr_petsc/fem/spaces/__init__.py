"""Finite element spaces along x and across it, and functions on their product."""
