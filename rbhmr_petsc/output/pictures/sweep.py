"""The picture of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from ..summary import Report, counted
from .canvas import COLOURS, Page, columns
from .chart import Axis, Curve, draw_chart

Rows = Sequence[Mapping[Any, Any]]

_MOST_OUTPUTS = 7  # which with the other five panels fill three rows of four
_MOST_MARKED = 40  # points: more markers would hide the line
_ERRORS = {
    "pde_rel": "PDE",
    "estimate_rel": "estimate",
    "bound_rel": "bound",
    "h1_error_rel": "true",
}


def draw_sweep(first: Report, rows: Rows) -> bytes:
    """The outputs, the flows, the range of p, the error and the modes against the swept value."""
    name, failed = first["sweep"]["name"], sum(not row["converged"] for row in rows)
    subtitle = f"{counted(len(rows), 'value')} of {name}" + f", {failed} FAILED" * bool(failed)
    page = Page(first["problem"], subtitle)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    outputs = [key for key in keys if isinstance(key, tuple)][:_MOST_OUTPUTS]
    sides = [key for key in keys if str(key).startswith("inflow_")]
    panels: list[tuple[Axis, Mapping[Any, str]]] = [
        *((Axis(key[1][:24]), {key: ""}) for key in outputs),
        (Axis("inflow"), {key: key.removeprefix("inflow_")[:12] for key in sides}),
        (Axis("range of p"), {"max": "max", "min": "min"}),
        (Axis("H¹ seminorm"), {"h1_seminorm": ""}),
        (Axis("relative H¹ error", "log"), _ERRORS),
        (Axis("modes", "integer"), {"modes": ""}),
    ]
    down = 2 if len(panels) <= 8 else 3
    across, height = -(-len(panels) // down), 0.9 / down
    for index, (axis, labels) in enumerate(panels):
        band = (0.075, 0.085 + height * (down - 1 - index // across), 0.91, height - 0.14)
        frame = columns(band, across, 0.08)[index % across]
        draw_chart(page, frame, _curves(rows, labels), Axis(name), axis)
    return page.png()


def _curves(rows: Rows, labels: Mapping[Any, str]) -> list[Curve]:
    """A point that failed leaves a gap."""
    values, curves = [row["value"] for row in rows], []
    for colour, marker, key in zip(cycle(COLOURS), cycle("●▼▲■◆"), labels):
        heights = [row.get(key) if row["converged"] else None for row in rows]
        if any(each is not None for each in heights):
            mark = marker * (len(rows) <= _MOST_MARKED)
            curves.append(Curve(values, heights, colour, labels[key], mark))
    return curves
