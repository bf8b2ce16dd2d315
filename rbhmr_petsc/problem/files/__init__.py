"""Readers of problem files, tables and meshes."""
