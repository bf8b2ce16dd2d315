"""The distances between Gauss points, as formulas in the reference coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....arrays import Array
from ....formulas.graph import Node, constant, data, variable
from ...spaces.line import Line
from ...spaces.space import Space


@dataclass(frozen=True)
class Spacing:
    """By axis: the length of each Gauss point's `own` part of its cell, and the cell's `mean`."""

    own: list[Node]
    mean: list[Node]

    @classmethod
    def of(cls, x: Line, section: Space) -> Spacing:
        """On the product of these spaces."""
        own, mean = [], []
        for line in (x, *section.lines):
            count = line.degree + 1
            own.append(_lookup(line, line.weights))
            mean.append(_lookup(line, line.widths.repeat(count) / count))
        across = [] if section.lines else [_lookup(section, np.sqrt(section.weights))] * 2
        return cls(own + across, mean + across)


def _lookup(space: Space, values: Array) -> Node:
    if np.ptp(values) <= np.finfo(float).eps * values.max():
        return constant(values[0])
    return data(_AtPoints(space, values), *map(variable, space.variables))


class _AtPoints:
    """A function with these values at a space's Gauss points."""

    def __init__(self, space: Space, values: Array) -> None:
        self._points, self._values = np.array([*space.variables.values()]), values
        self._tree: Any = None

    def __call__(self, *coordinates: Array) -> Array:
        if len(coordinates) == 1:
            return np.interp(coordinates[0], self._points[0], self._values)
        if all(map(np.array_equal, coordinates, self._points)):
            return self._values
        from scipy.spatial import KDTree

        self._tree = self._tree or KDTree(self._points.T)
        return self._values[self._tree.query(np.stack(np.broadcast_arrays(*coordinates), -1))[1]]

    def limits(self) -> tuple[float, float]:
        return self._values.min(), self._values.max()
