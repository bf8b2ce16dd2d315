"""POD, GEIM and the adaptive EPM on plain arrays, one snapshot in each column.

They work on the caller's own array and involve no other rank.
"""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ..arrays import Array
from ..errors import InputError
from ..runtime.team import Team
from . import epm
from .dictionaries import KINDS, Dictionary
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
    matrix = _matrix(snapshots, "snapshots")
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
    matrix = _matrix(snapshots, "snapshots")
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
) -> epm.EmpiricalProjection:
    """The empirical projection onto the modes that `pod` keeps; see `geim` for the dictionary.

    Intervals are bisected, in at most `max_bisections` rounds, until the mean squared error of
    integration is within `integration_tol`. That defaults to the POD's own mean squared error.
    """
    matrix = _matrix(snapshots, "snapshots")
    functionals = _dictionary(dictionary, width, points, weights, len(matrix))
    found, count = _leading(matrix, modes, tol, functionals.weights)
    if integration_tol is None:
        integration_tol = found.errors[count] ** 2
    _require(integration_tol, "integration_tol", numbers.Real)
    _require(max_bisections, "max_bisections", numbers.Integral)
    team = Team(MPI.COMM_SELF)
    return epm.adaptive_epm(team, found, count, functionals, integration_tol, max_bisections)


def _leading(matrix: Array, modes: int | None, tol: float, weights: Array) -> tuple[Spectrum, int]:
    _require(tol, "tol", numbers.Real)
    if modes is not None:
        _require(modes, "modes", numbers.Integral)
    found = spectrum(Team(MPI.COMM_SELF), matrix, weights)
    count = found.count(tol * found.errors[0])
    return found, count if modes is None else min(count, modes)


def _dictionary(kind: Any, width: float, points: Any, weights: Any, size: int) -> Dictionary:
    points = np.arange(float(size)) if points is None else _vector(points, "points", size)
    if np.any(np.diff(points) <= 0):
        raise InputError("points must increase; sort them, and the snapshots' rows with them")
    weights = _weights(weights, size)
    if isinstance(kind, str):
        if kind not in KINDS:
            raise InputError(f"dictionary cannot be {kind!r}; give a matrix or one of {KINDS}")
        if not (isinstance(width, numbers.Real) and 0 < width <= 1):
            raise InputError(f"width must be above 0 and at most 1, not {width!r}")
        return Dictionary.of_kind(kind, points, weights, width)
    rows = _matrix(kind.toarray() if sparse.issparse(kind) else kind, "dictionary")
    if rows.shape[1] != size:
        raise InputError(f"dictionary needs {size} columns, one a point, not {rows.shape[1]}")
    return Dictionary.of_representers(rows, points, weights)


def _weights(weights: Any, size: int) -> Array:
    weights = np.ones(size) if weights is None else _vector(weights, "weights", size)
    if np.any(weights <= 0):
        raise InputError("weights must all be positive")
    return weights


def _matrix(value: Any, name: str) -> Array:
    matrix = _real(value, name)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a 2-D array with entries, not of shape {matrix.shape}")
    return matrix


def _vector(value: Any, name: str, size: int) -> Array:
    vector = _real(value, name)
    if vector.shape != (size,):
        raise InputError(f"{name} needs shape ({size},), one a snapshot row, not {vector.shape}")
    return vector


def _real(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; remove or replace those entries")
    return array


def _require(value: Any, name: str, kind: Any) -> None:
    if not (isinstance(value, kind) and value >= 0):
        what = "a whole number" if kind is numbers.Integral else "a number"
        raise InputError(f"{name} must be {what} of at least 0, not {value!r}")
