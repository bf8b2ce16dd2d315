"""The picture of a sweep."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..summary import Report, counted, printable
from .page import COLOURS, finish_chart, new_page, say, use_decades

Rows = Sequence[Mapping[Any, Any]]

_ERRORS = {
    "pde_rel": "PDE",
    "estimate_rel": "estimate",
    "bound_rel": "bound",
    "h1_error_rel": "true",
}


def sweep_figure(first: Report, rows: Rows, most_panels: int = 12) -> Figure:
    """The outputs, the flows, the range of p, the error and the modes against the swept value."""
    name, failed = first["sweep"]["name"], sum(not row["converged"] for row in rows)
    subtitle = f"{counted(len(rows), 'value')} of {name}" + f", {failed} FAILED" * bool(failed)
    figure = new_page(first["problem"], subtitle)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    sides = [key for key in keys if str(key).startswith("inflow_")]
    panels: list[tuple[str, Mapping[Any, str]]] = [
        ("inflow", {key: re.sub(r"^inflow_(parts\.)?_*", "", key)[:12] for key in sides}),
        ("range of p", {"max": "max", "min": "min"}),
        ("H¹ seminorm", {"h1_seminorm": ""}),
        ("relative H¹ error", _ERRORS),
        ("modes", {"modes": ""}),
    ]
    outputs = [key for key in keys if isinstance(key, tuple)][: most_panels - len(panels)]
    panels[:0] = [(key[1][:24], {key: ""}) for key in outputs]
    down = int(np.sqrt(len(panels)))
    for index, (title, labels) in enumerate(panels, 1):
        axes = figure.add_subplot(down, -(-len(panels) // down), index)
        draw_columns(axes, rows, labels, logarithmic=labels is _ERRORS)
        if title == "modes":
            axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        if axes.lines:
            finish_chart(axes, name, title)
        else:
            say(axes, f"{title}: nothing to show")
    return figure


def draw_columns(axes: Axes, rows: Rows, labels: Mapping[Any, str], logarithmic: bool) -> None:
    """A curve for each of the table's columns in `labels`. A point that failed leaves a gap."""
    values = [row["value"] for row in rows]
    for colour, marker, key in zip(cycle(COLOURS), cycle("ov^sD"), labels):
        heights = np.array([row.get(key) if row["converged"] else None for row in rows], float)
        if logarithmic:
            heights[heights <= 0] = np.nan
        if np.isfinite(heights).any():
            axes.plot(values, heights, f"{marker}-", ms=4, c=colour, label=printable(labels[key]))
    if logarithmic and axes.lines:
        use_decades(axes.yaxis)
