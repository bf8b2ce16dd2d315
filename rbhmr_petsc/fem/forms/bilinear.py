"""The residual's fast path for bilinear elements on a uniform mesh.

All tiles share their matrices along x, and each derivative is constant along its own direction,
so it is computed at half the points.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...ranges import TILE_POINTS
from ..spaces.line import Line
from ..spaces.space import Space

_MOST_TILE_CELLS = 24  # the matrices along x are dense, so their cost grows with the tile


class BilinearKernel:
    """Adds the domain's integral over tiles of at most `tile_cells` x-cells."""

    def __init__(self, x: Line, y: Line) -> None:
        self._x, self._steps, self._shapes = x, (x.widths[0], y.widths[0]), x.element.shapes[0]
        self.tile_cells = min(max(TILE_POINTS // (4 * y.cells), 2), x.cells, _MOST_TILE_CELLS)
        tile, identity = x.part(slice(0, self.tile_cells)), np.eye(self.tile_cells + 1)
        self._along = [tile.at_points(identity, order) for order in (0, 1)]
        # All first Gauss points come before all second ones, so that rows stay contiguous.
        self._eta = y.points.reshape(-1, 2).T.copy()

    @classmethod
    def serving(cls, x: Line, section: Space) -> BilinearKernel | None:
        """The kernel for these spaces, if it applies."""
        if isinstance(section, Line) and x.is_uniform_linear and section.is_uniform_linear:
            return cls(x, section)
        return None

    def add(
        self, rows: Array, nodal: Array, tile: slice, channels: Callable[..., Mapping[Any, Array]]
    ) -> None:
        """Add to `rows`, from the values `nodal`; both are (the tile's x-nodes, y-nodes)."""
        count, (x_step, y_step) = len(nodal) - 1, self._steps
        along = [matrix[: 2 * count, : count + 1] for matrix in self._along]
        rise = nodal[:, 1:] - nodal[:, :-1]
        values = (nodal[:, None, :-1] + self._shapes[:, 1:] * rise[:, None]).reshape(count + 1, -1)
        state = (
            (along[0] @ values).reshape(count, 2, 2, -1),
            ((values[1:] - values[:-1]) * (1 / x_step)).reshape(count, 1, 2, -1),
            ((along[0] / y_step) @ rise).reshape(count, 2, 1, -1),
        )
        x = self._x.points[self._x.points_of(tile)].reshape(count, 2, 1, 1)
        for channel, values in channels({"x": x, "eta": self._eta}, state).items():
            weight = x_step / 4 * (1.0 if channel == 2 else y_step)
            values = np.ascontiguousarray(values).reshape(2 * count, -1)
            tested = ((weight * along[channel == 1].T) @ values).reshape(count + 1, 2, -1)
            if channel == 2:
                right = tested[:, 0] + tested[:, 1]
                rows[:, :-1] -= right
            else:
                left, right = (self._shapes.T @ tested).transpose(1, 0, 2)
                rows[:, :-1] += left
            rows[:, 1:] += right
