"""An empirical projection that knows its snapshots, and so can say how good it is."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..errors import InputError
from . import epm_errors
from .checks import as_matrix, require_number
from .epm import EmpiricalProjection

_RICHER = 0.01  # the paper's tol_k′: P_k′ has this share of P_k's POD error


@dataclass(frozen=True, eq=False)
class AnalysedProjection(EmpiricalProjection):
    """What `rb.adaptive_epm` returns. Errors are root mean squares of weighted norms."""

    snapshots: Array
    integration_tol: float
    max_bisections: int

    @property
    def a_priori_bound(self) -> float:
        """The POD's error plus e_int^½, which bounds the error on the snapshots (Theorem 2.2)."""
        return epm_errors.a_priori_bound(self)

    @property
    def lebesgue_constants(self) -> Array:
        """Λ^I (intervals,), the weighted L² operator norm of each local interpolant."""
        return epm_errors.lebesgue_constants(self)

    @property
    def lebesgue_bounds(self) -> Array:
        """The paper's bounds (intervals,) on the Lebesgue constants, for functionals of norm 1."""
        return epm_errors.lebesgue_bounds(self)

    @property
    def point_integration_bound(self) -> float:
        """As `integration_bound`, for a dictionary of point values (Corollary 2.5)."""
        return epm_errors.point_integration_bound(self)

    @property
    def integration_bound(self) -> float:
        """The bound on e_int^½ that the Lebesgue constants give (Proposition 2.3)."""
        return epm_errors.integration_bound(self)

    def a_posteriori_estimate(
        self, samples: Any = None, confidence: float = 0.95, tol: float | None = None
    ) -> epm_errors.Estimate:
        """The error on the whole population behind `samples` (points, n), by Proposition 2.4.

        They default to the snapshots. The projection is compared with a richer one, whose POD
        error is within the absolute `tol`: by default a hundredth of this one's.
        """
        samples, confidence = self._samples(samples), _probability(confidence)
        tol = _RICHER * self.spectrum.errors[self.modes] if tol is None else tol
        require_number(tol, "tol", numbers.Real)
        limits = min(self.integration_tol, tol**2), self.max_bisections
        better = epm_errors.richer(None, self, tol, *limits)
        return epm_errors.a_posteriori_estimate(self, better, samples, confidence)

    def sample_count(self, tol: float, confidence: float = 0.95, samples: Any = None) -> int:
        """How many samples bring the estimate's `monte_carlo` term down to `tol`.

        The spread of the errors is taken from `samples` (points, n), by default the snapshots.
        """
        if not (isinstance(tol, numbers.Real) and float(tol) > 0):
            raise InputError(f"tol must be a number above 0, not {tol!r}")
        spread = sum(epm_errors.spreads(self, self._samples(samples)))
        return max(epm_errors.sample_count(spread / tol, tol, _probability(confidence)), 1)

    def _samples(self, samples: Any) -> Array:
        matrix = self.snapshots if samples is None else as_matrix(samples, "samples")
        if len(matrix) != len(self.snapshots):
            raise InputError(f"samples needs {len(self.snapshots)} rows, not {len(matrix)}")
        return matrix


def _probability(confidence: Any) -> float:
    if not (isinstance(confidence, numbers.Real) and 0 < float(confidence) < 1):
        raise InputError(f"confidence must lie between 0 and 1, not {confidence!r}")
    return float(confidence)
