"""Pieces of cells, each with its own Gauss rule, that can be cut without asking the mesh again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..spaces.element import Element, element_of

MEASURE = "the measure"  # a variable that no user can name
_INSET = 1e-9  # of a patch: its faces are sampled so far inside, off the ties of conditions


@dataclass(frozen=True, eq=False)
class Patches:
    """Unit cubes, on each of which the `values` are polynomials through a grid of Gauss points.

    Each array is (patches, n, ...), with 1 for n along an axis on which it is constant. `MEASURE`
    is the reference measure of a unit of the cube. `sizes` (patches, axes) are shares of the cells.
    """

    values: dict[str, Array]
    elements: list[Element]
    sizes: Array

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the values `with_faces`."""
        return len(self), *(len(each.points) + 2 for each in self.elements)

    def __getitem__(self, which: Array | slice) -> Patches:
        values = {name: each[which] for name, each in self.values.items()}
        return Patches(values, self.elements, self.sizes[which])

    def with_faces(self) -> dict[str, Array]:
        """The values with one more point before the Gauss points, and one after, on each axis."""
        return self._resampled(lambda element: np.r_[_INSET, element.points, 1 - _INSET])

    def raised(self, degree: int) -> Patches:
        """With rules of at least this degree."""
        values = self._resampled(lambda each: element_of(max(each.degree, degree)).points)
        elements = [element_of(max(each.degree, degree)) for each in self.elements]
        return Patches(values, elements, self.sizes)

    def cut(self, axes: Array, shares: Array) -> Patches:
        """Each in two, at its share of its axis; both arrays are (patches,)."""
        halves = []
        for axis, element in enumerate(self.elements):
            whole, first = self[axes == axis], shares[axes == axis]
            for start, size in ((0 * first, first), (first, 1 - first)) if len(whole) else ():
                table = element.through_points(start[:, None] + size[:, None] * element.points)
                values = {name: _along(axis, table, each) for name, each in whole.values.items()}
                values[MEASURE] = (values[MEASURE].T * size).T
                sizes = whole.sizes.copy()
                sizes[:, axis] *= size
                halves.append((values, sizes))
        values = {name: np.concatenate([each[name] for each, _ in halves]) for name in self.values}
        return Patches(values, self.elements, np.concatenate([sizes for _, sizes in halves]))

    def _resampled(self, offsets: Callable[[Element], Array]) -> dict[str, Array]:
        tables, values = [each.through_points(offsets(each)) for each in self.elements], {}
        for name, each in self.values.items():
            level = each[(slice(None), *[slice(1)] * len(tables))]  # so that constants stay exact
            rise = each - level
            for table in tables:  # each product turns the axes round by one
                rise = np.tensordot(rise, table if rise.shape[1] > 1 else np.eye(1), (1, 1))
            values[name] = rise + level
        return values


def _along(axis: int, tables: Array, values: Array) -> Array:
    """Each patch's table (n, n), applied along an axis."""
    if values.shape[axis + 1] == 1:
        return values
    turned = np.moveaxis(values, axis + 1, 1)
    lines = turned.reshape(*turned.shape[:2], -1)
    found = tables @ (lines - lines[:, :1]) + lines[:, :1]
    return np.moveaxis(found.reshape(turned.shape), 1, axis + 1)
