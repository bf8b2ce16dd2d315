"""POD, GEIM and the adaptive EPM on plain arrays, one snapshot in each column.

They work on the caller's own array and involve no other rank: they start neither MPI nor PETSc.
"""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import InputError
from . import epm
from .checks import as_matrix, as_vector, require_number
from .dictionaries import KINDS, Dictionary
from .epm_analysis import AnalysedProjection
from .geim import Interpolant
from .geim import geim as interpolant_of
from .spectrum import Spectrum, spectrum


class Decomposition(NamedTuple):
    """The `modes` kept (points, k), and all min(points, n) `singular_values`."""

    modes: Array
    singular_values: Array


def pod(
    snapshots: Any, modes: int | None = None, tol: float = 0.0, *, weights: Any = None
) -> Decomposition:
    """The POD of `snapshots` (points, n), orthonormal in the product Σ weights·u·v.

    It keeps the fewest modes that leave a relative projection error within `tol`, at most `modes`
    of them, and never more than the numerical rank.
    """
    matrix = as_matrix(snapshots, "snapshots")
    found, count = _leading(matrix, modes, tol, _weights(weights, len(matrix)))
    values = np.zeros(min(matrix.shape))
    values[: len(found.amplitudes)] = found.amplitudes * np.sqrt(matrix.shape[1])
    return Decomposition(found.modes[:, :count], values)


def geim(
    snapshots: Any,
    modes: int | None = None,
    tol: float = 0.0,
    *,
    dictionary: Any = "points",
    width: float = 0.01,
    points: Any = None,
    weights: Any = None,
) -> Interpolant:
    """The greedy interpolant in the modes that `pod` keeps.

    `dictionary` is "points" (the EIM), "averages" or "gaussians" over `width` times the span of
    `points`, or a matrix whose rows ς give the functionals Σ weights·ς·u.
    """
    matrix = as_matrix(snapshots, "snapshots")
    functionals = _dictionary(dictionary, width, points, weights, len(matrix))
    found, count = _leading(matrix, modes, tol, functionals.weights)
    return interpolant_of(found.modes[:, :count], functionals)


def adaptive_epm(
    snapshots: Any,
    modes: int | None = None,
    tol: float = 0.0,
    *,
    integration_tol: float | None = None,
    max_bisections: int = 10,
    dictionary: Any = "points",
    width: float = 0.01,
    points: Any = None,
    weights: Any = None,
) -> AnalysedProjection:
    """The empirical projection onto the modes that `pod` keeps; see `geim` for the dictionary.

    Intervals are bisected, in at most `max_bisections` rounds, until the mean squared error of
    integration is within `integration_tol`. That defaults to the POD's own mean squared error.
    """
    matrix = as_matrix(snapshots, "snapshots")
    functionals = _dictionary(dictionary, width, points, weights, len(matrix))
    found, count = _leading(matrix, modes, tol, functionals.weights, all_modes=True)
    if integration_tol is None:
        integration_tol = found.errors[count] ** 2
    require_number(integration_tol, "integration_tol", numbers.Real)
    require_number(max_bisections, "max_bisections", numbers.Integral)
    built = epm.adaptive_epm(None, found, count, functionals, integration_tol, max_bisections)
    return AnalysedProjection(
        found, count, functionals, built.pieces, matrix.copy(), integration_tol, max_bisections
    )


def _leading(
    matrix: Array, modes: int | None, tol: float, weights: Array, all_modes: bool = False
) -> tuple[Spectrum, int]:
    require_number(tol, "tol", numbers.Real)
    if modes is not None:
        require_number(modes, "modes", numbers.Integral)
    found = spectrum(None, matrix, weights, most=None if all_modes else modes)
    count = found.count(tol * found.errors[0])
    return found, count if modes is None else min(count, modes)


def _dictionary(kind: Any, width: float, points: Any, weights: Any, size: int) -> Dictionary:
    points = np.arange(float(size)) if points is None else as_vector(points, "points", size)
    if np.any(np.diff(points) <= 0):
        raise InputError("points must increase; sort them, and the snapshots' rows with them")
    weights = _weights(weights, size)
    if isinstance(kind, str):
        if kind not in KINDS:
            raise InputError(f"dictionary cannot be {kind!r}; give a matrix or one of {KINDS}")
        if not (isinstance(width, numbers.Real) and 0 < width <= 1):
            raise InputError(f"width must be above 0 and at most 1, not {width!r}")
        return Dictionary.of_kind(kind, points, weights, width)
    rows = as_matrix(kind.toarray() if sparse.issparse(kind) else kind, "dictionary")
    if rows.shape[1] != size:
        raise InputError(f"dictionary needs {size} columns, one a point, not {rows.shape[1]}")
    return Dictionary.of_representers(rows, points, weights)


def _weights(weights: Any, size: int) -> Array:
    weights = np.ones(size) if weights is None else as_vector(weights, "weights", size)
    if np.any(weights <= 0):
        raise InputError("weights must all be positive")
    return weights
