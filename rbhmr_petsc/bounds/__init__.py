"""Residual norms, stability and Lipschitz constants, and the error bound."""
