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

    def __getitem__(self, which: Array) -> Patches:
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
        values = self.values
        for axis, element in enumerate(self.elements):
            table = element.through_points(offsets(element))
            values = {name: _along(axis, table, each) for name, each in values.items()}
        return values


def _along(axis: int, table: Array, values: Array) -> Array:
    """A table (m, n), or one for each patch, applied along an axis. Constants stay exact."""
    before, n, after = values.shape[: axis + 1], values.shape[axis + 1], values.shape[axis + 2 :]
    if n == 1:
        return values
    grid = values.reshape(len(values), int(np.prod(before[1:])), n, int(np.prod(after)))
    level = grid[:, :, :1]
    if after:
        found = (table if table.ndim == 2 else table[:, None]) @ (grid - level) + level
    elif table.ndim == 2:
        found = (grid - level).reshape(-1, n) @ table.T + level.reshape(-1, 1)
    else:
        found = (grid - level)[..., 0] @ table.swapaxes(1, 2) + level[..., 0]
    return found.reshape(*before, table.shape[-2], *after)
