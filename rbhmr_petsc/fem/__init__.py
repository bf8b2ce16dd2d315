"""Finite element spaces along x and across it, and the weak form on their product."""
