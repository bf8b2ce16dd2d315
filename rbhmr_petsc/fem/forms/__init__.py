"""The weak form, its regions and constraints, and its assembly."""
