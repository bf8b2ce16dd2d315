"""Communicators, PETSc objects, memory and progress."""
