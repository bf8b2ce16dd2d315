"""The solution to an accuracy against the PDE itself, on a mesh of its own choosing."""
