"""Values that no formula gives, in the form that a formula graph can look up."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, shown
from ..formulas.graph import Node, data, variable
from .geometry import Geometry
from .limits import NEAR


@dataclass(frozen=True, eq=False)
class Field:
    """Values of shape (in x, in y[, in z]): one for each cell, or if `nodal` one for each node."""

    values: Array
    nodal: bool = False

    @property
    def cells(self) -> list[int]:
        """Their number along each axis."""
        return [count - self.nodal for count in self.values.shape]

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return float(self.values.min()), float(self.values.max())


@dataclass(frozen=True)
class FieldLookup:
    """A field spread evenly over x₀ ≤ x ≤ x₁, 0 ≤ η, ζ ≤ 1, as a function of (x, η[, ζ])."""

    field: Field
    x0: float
    x1: float

    def __call__(self, *coordinates: Array) -> Array:
        """Constant or multilinear in each cell. Outside the domain, the nearest value."""
        shares = (coordinates[0] - self.x0) / (self.x1 - self.x0), *coordinates[1:]
        cells, places = zip(*map(_locate, shares, self.field.cells), strict=True)
        return self._blend(cells, places) if self.field.nodal else self.field.values[cells]

    def _blend(self, cells: tuple[Array, ...], places: tuple[Array, ...]) -> Array:
        """Interpolate along the first len(places) axes."""
        if not places:
            return self.field.values[cells]
        axis = len(places) - 1
        above = (*cells[:axis], cells[axis] + 1, *cells[axis + 1 :])
        low, high = (self._blend(each, places[:-1]) for each in (cells, above))
        return (1 - places[-1]) * low + places[-1] * high

    def limits(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return self.field.limits

    def breaks(self, axis: int) -> Array:
        """The fractions of an axis at which the field jumps or has a kink."""
        changes = np.moveaxis(np.diff(self.field.values, 1 + self.field.nodal, axis), axis, 0)
        changing = changes.any(axis=tuple(range(1, changes.ndim)))
        return (1 + np.flatnonzero(changing)) / self.field.cells[axis]


def field_lookups(fields: Mapping[str, Field], geometry: Geometry) -> dict[str, Node]:
    """Each field as a formula in the physical coordinates."""
    places = [variable("x"), (variable("y") - geometry.lower) / geometry.width]
    if (walls := geometry.z_walls) is not None:
        places.append((variable("z") - walls.lower) / (walls.upper - walls.lower))
    return {
        name: data(FieldLookup(field, geometry.x0, geometry.x1), *places)
        for name, field in fields.items()
    }


def _locate(fraction: Array, cells: int) -> tuple[Array, Array]:
    """The cell of each point of [0, 1], and the place in it."""
    position = np.fmin(np.fmax(fraction, 0), 1) * cells
    # A point on an edge is in the later cell, however it was rounded.
    cell = np.minimum((position + NEAR).astype(np.intp), cells - 1)
    return cell, position - cell


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's f(x, y[, z]). It gets flat copies of the points; `key` names it in errors."""

    function: Callable[..., Any]
    key: str

    def __eq__(self, other: Any) -> bool:  # by identity, since a callable need have no hash
        return (
            isinstance(other, UserFunction)
            and other.function is self.function
            and other.key == self.key
        )

    def __hash__(self) -> int:
        return id(self.function)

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

    def _checked_call(self, points: list[Array]) -> Array:
        shape, axes = points[0].shape, "xyz"[: len(points)]
        try:
            returned = self.function(*points)
            values = np.asarray(returned)
        except Exception as error:
            raise InputError(
                f"{self.key}: the function raised {type(error).__name__}: {error}; "
                f"it is called as f({', '.join(axes)}) with NumPy arrays of equal shape"
            ) from error
        if values.dtype.kind not in "biuf" or np.ma.is_masked(returned):
            raise InputError(f"{self.key}: the function gave {shown(returned)}, not real numbers")
        if values.shape not in ((), shape):
            raise InputError(
                f"{self.key}: the function gave shape {values.shape} for coordinates of shape "
                f"{shape}; return one value for each point, or a single number"
            )
        return values
