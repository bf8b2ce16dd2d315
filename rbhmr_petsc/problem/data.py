"""Values that no formula gives, in the form that a formula graph can look up."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .values import shown

_EDGE = 1e-9  # of a cell: a point on an edge is in the later cell, however it was rounded


@dataclass(frozen=True, eq=False)
class Field:
    """Values of shape (in x, in y): one for each cell, or if `nodal` one for each node."""

    values: Array
    nodal: bool = False


class FieldLookup:
    """A field spread evenly over x₀ ≤ x ≤ x₁, 0 ≤ η ≤ 1, as a function of (x, η)."""

    def __init__(self, field: Field, x0: float, x1: float) -> None:
        self._values, self._nodal = field.values, field.nodal
        self._cells = [count - field.nodal for count in field.values.shape]
        self._x0, self._length = x0, x1 - x0
        self._limits = float(field.values.min()), float(field.values.max())

    def __call__(self, *coordinates: Array) -> Array:
        """Constant or bilinear in each cell. Outside the domain, the nearest value."""
        x, eta = coordinates
        i, s = _locate((x - self._x0) / self._length, self._cells[0])
        j, t = _locate(eta, self._cells[1])
        values = self._values
        if not self._nodal:
            return values[i, j]
        below = (1 - s) * values[i, j] + s * values[i + 1, j]
        above = (1 - s) * values[i, j + 1] + s * values[i + 1, j + 1]
        return (1 - t) * below + t * above

    def limits(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return self._limits

    def landmarks(self) -> Array:
        """The x of the nodes, or of the cells' centres."""
        places = np.arange(len(self._values)) + (0 if self._nodal else 0.5)
        return self._x0 + self._length * places / self._cells[0]


def _locate(fraction: Array, cells: int) -> tuple[Array, Array]:
    """The cell of each point of [0, 1], and the place in it."""
    position = np.fmin(np.fmax(fraction, 0), 1) * cells
    cell = np.minimum((position + _EDGE).astype(np.intp), cells - 1)
    return cell, position - cell


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's f(x, y). It gets its own flat copies of the points; `key` names it in errors."""

    function: Callable[..., Any]
    key: str

    def __call__(self, *coordinates: Array) -> Array:
        """A new array of the shape to which the coordinates broadcast."""
        points = np.broadcast_arrays(*coordinates)
        values = np.empty(points[0].size)
        if values.size:
            values[:] = self._checked_call([axis.flatten() for axis in points])
        return values.reshape(points[0].shape)

    def limits(self) -> tuple[float, float]:
        """Nothing is known."""
        return -math.inf, math.inf

    def landmarks(self) -> Array:
        """Nothing is known."""
        return np.empty(0)

    def _checked_call(self, points: list[Array]) -> Array:
        shape = points[0].shape
        try:
            returned = self.function(*points)
            values = np.asarray(returned)
        except Exception as error:
            raise InputError(
                f"{self.key}: the function raised {type(error).__name__}: {error}; "
                "it is called as f(x, y) with two NumPy arrays of equal shape"
            ) from error
        if values.dtype.kind not in "biuf" or np.ma.is_masked(returned):
            raise InputError(f"{self.key}: the function gave {shown(returned)}, not real numbers")
        if values.shape not in ((), shape):
            raise InputError(
                f"{self.key}: the function gave shape {values.shape} for x and y of shape "
                f"{shape}; return one value for each point, or a single number"
            )
        return values
