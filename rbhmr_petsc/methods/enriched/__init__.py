"""The default method: reduced solves, with modes added until the tolerance is met."""
