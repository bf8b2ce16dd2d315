"""The reduced and the Q1 system, as PETSc residuals and Jacobians."""
