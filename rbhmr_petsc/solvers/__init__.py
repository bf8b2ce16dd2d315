"""Newton's method, continuation, active sets and time stepping, for any system."""
