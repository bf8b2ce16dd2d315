"""The user's problem: its file, its expressions and the equation that they state."""
