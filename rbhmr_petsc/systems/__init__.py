"""The reduced and the full system, as PETSc residuals and Jacobians."""
