"""Checks of the arrays and numbers that users give to `rb.pod` and its relatives."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError


def as_matrix(value: Any, name: str) -> Array:
    """A finite real array of two axes, with entries."""
    matrix = _real(value, name)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a 2-D array with entries, not of shape {matrix.shape}")
    return matrix


def as_vector(value: Any, name: str, size: int) -> Array:
    """A finite real array of shape (size,)."""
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


def require_number(value: Any, name: str, kind: Any) -> None:
    """Refuse all but a number of that `kind` that is not negative."""
    if not (isinstance(value, kind) and value >= 0):
        what = "a whole number" if kind is numbers.Integral else "a number"
        raise InputError(f"{name} must be {what} of at least 0, not {value!r}")
