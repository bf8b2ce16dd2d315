"""The paper's QP-Indicator: do the transverse problems need another quadrature point?"""

from __future__ import annotations

import numpy as np

from ...arrays import Array

# The paper's own thresholds.
QP_MODES = 10
_RUN = 5
_SLOWER = 0.5


def qp_indicator(eigenvalues: Array, coefficients: Array) -> bool:
    """Whether ‖p̄_l‖² decays at half the rate of λ_l or less, on five consecutive l.

    Rates are the slopes of the tangents to the logarithms, by central differences.
    `eigenvalues` λ_l and `coefficients` ‖p̄_l‖² are both (modes,).
    """
    if len(eigenvalues) < _RUN or not np.all(coefficients > 0):
        return False
    slow = np.gradient(np.log(coefficients)) >= _SLOWER * np.gradient(np.log(eigenvalues))
    return bool(np.convolve(slow.astype(int), np.ones(_RUN, dtype=int), "valid").max() == _RUN)
