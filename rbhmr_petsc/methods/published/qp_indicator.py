"""The paper's QP-Indicator: do the transverse problems need another quadrature point?"""

from __future__ import annotations

import numpy as np

from ...arrays import Array

QP_MODES = 10  # the paper's number


def qp_indicator(eigenvalues: Array, coefficients: Array, run: int = 5, rate: float = 0.5) -> bool:
    """Whether ‖p̄_l‖² decays at this share of λ_l's `rate` or less, on a `run` of consecutive l.

    The defaults are the paper's. Rates are the logarithms' slopes, by central differences.
    `eigenvalues` λ_l and `coefficients` ‖p̄_l‖² are both (modes,).
    """
    if len(eigenvalues) < run or not np.all(coefficients > 0):
        return False
    slow = np.gradient(np.log(coefficients)) >= rate * np.gradient(np.log(eigenvalues))
    return bool(np.convolve(slow.astype(int), np.ones(run, dtype=int), "valid").max() == run)
