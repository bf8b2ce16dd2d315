"""Transverse snapshots and the ways of choosing them."""
