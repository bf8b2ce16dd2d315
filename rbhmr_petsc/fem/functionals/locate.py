"""From physical points to the reference domain. This needs NumPy alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...formulas.program import Program
from ...problem.geometry import AXES, Geometry

_MARGIN = 1e-9  # of the domain's extent: a point this near the boundary is on it


def locate(geometry: Geometry, point: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Which of the points (x, y[, z]) lie between the walls, and the nearest (x, η[, ζ]) of all.

    The arrays broadcast together. Between straight walls each keeps its own shape.
    """
    inside = _between(point[0], geometry.x0, geometry.x1)
    nearest = {"x": _clipped(point[0].astype(float), geometry.x0, geometry.x1)}
    place = [nearest["x"]]
    for name, values, walls in zip(AXES[1:], point[1:], (geometry, geometry.z_walls), strict=False):
        assert walls is not None
        lower, upper = Program([walls.lower, walls.upper])(nearest)
        inside = inside & _between(values, lower, upper)
        nearest[name] = _clipped(values.astype(float), lower, upper)
        with np.errstate(all="ignore"):  # where the walls meet
            place.append(_clipped((nearest[name] - lower) / (upper - lower), 0.0, 1.0))
    return inside, place


def _clipped(values: Array, low: Any, high: Any) -> Array:
    """NaN becomes `low`."""
    return np.asarray(np.fmin(np.fmax(values, low), high))


def _between(values: Array, low: Any, high: Any) -> Array:
    precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    margin = _MARGIN * (high - low) + 2 * float(precision) * np.maximum(abs(low), abs(high))
    values = values.astype(float)
    return (low - margin <= values) & (values <= high + margin)
