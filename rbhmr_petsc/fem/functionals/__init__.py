"""Numbers read off a solution: flows, integrals and values at points."""
