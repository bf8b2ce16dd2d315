"""The picture of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..summary import Report, counted
from . import canvas
from .canvas import COLOURS

_MOST_OUTPUTS = 7  # which with the other five panels fill three rows of four
_ERROR = "relative H¹ error"
_ERRORS = {
    "pde_rel": "PDE", "estimate_rel": "estimate", "bound_rel": "bound", "h1_error_rel": "true",
}  # fmt: skip


def draw_sweep(first: Report, rows: Sequence[Mapping[Any, Any]]) -> bytes:
    """The outputs, the flows, the range of p, the error and the modes against the swept value."""
    name = first["sweep"]["name"]
    figure = canvas.new_figure(first, f"{counted(len(rows), 'value')} of {name}")
    keys = list(dict.fromkeys(key for row in rows for key in row))
    outputs = [key for key in keys if isinstance(key, tuple)][:_MOST_OUTPUTS]
    sides = [key for key in keys if str(key).startswith("inflow_")]
    panels: list[tuple[str, Mapping[Any, str]]] = [
        *((key[1][:24], {key: ""}) for key in outputs),
        ("inflow", {key: key.removeprefix("inflow_")[:12] for key in sides}),
        ("range of p", {"max": "max", "min": "min"}),
        ("H¹ seminorm", {"h1_seminorm": ""}),
        (_ERROR, _ERRORS),
        ("modes", {"modes": ""}),
    ]
    down = 2 if len(panels) <= 8 else 3
    across, height = -(-len(panels) // down), 0.9 / down
    for index, (title, curves) in enumerate(panels):
        band = (0.075, 0.085 + height * (down - 1 - index // across), 0.91, height - 0.14)
        axes = figure.add_axes(canvas.columns(band, across, 0.08)[index % across])
        _draw_curves(axes, rows, curves)
        canvas.finish(axes, name, title)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return canvas.png(figure)


def _draw_curves(axes: Any, rows: Sequence[Mapping[Any, Any]], curves: Mapping[Any, str]) -> None:
    values = [row["value"] for row in rows]
    for colour, marker, (key, label) in zip(COLOURS, "ovx^s+", curves.items(), strict=False):
        heights = np.array([row.get(key) if row["converged"] else None for row in rows], float)
        if curves is _ERRORS:
            heights[heights == 0] = np.nan
        if np.isfinite(heights).any():
            axes.plot(values, heights, marker=marker, ms=4, color=colour, label=label)
    if curves is _ERRORS and axes.lines:
        canvas.logarithmic(axes, "y")
    if failed := [row["value"] for row in rows if not row["converged"]]:
        floor = axes.get_xaxis_transform()
        axes.plot(failed, [0.05] * len(failed), "kx", transform=floor, label="failed")
