"""The output folder of a sweep: a table, a plot, the reports, and a folder for each point."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .folder import REPORT, report_text
from .staging import staged
from .summary import Report

TABLE, PLOT = "sweep.csv", "sweep.png"
_COLUMNS = {
    None: ("converged", "modes", "min", "max", "h1_seminorm", "l2_norm"),
    "error": ("estimate_rel", "bound_rel"),
    "comparison": ("h1_error_rel",),
}


def point_folder(name: str, value: float) -> str:
    """The name of one point's folder, which no other value shares."""
    return f"{name}={value!r}"


def write_sweep(folder: Path, reports: Sequence[Report], finished: bool) -> None:
    """The table and the reports of the points so far, and after the last one the plot."""
    name = reports[0]["sweep"]["name"]
    rows = [_row(report) for report in reports]
    with staged(folder, (TABLE, PLOT, REPORT)) as scratch:
        with (scratch / TABLE).open("w", newline="", encoding="utf-8") as stream:
            header = [name, *list(rows[0])[1:]]
            csv.writer(stream).writerows([header, *(row.values() for row in rows)])
        (scratch / REPORT).write_text(report_text(reports))
        if finished:
            from .picture import draw_sweep

            draw_sweep(scratch / PLOT, reports[0], rows)


def _row(report: Report) -> dict[str, Any]:
    row = {"value": report["sweep"]["value"]}
    for table, keys in _COLUMNS.items():
        entries = report if table is None else report[table] or {}
        row.update({key: entries.get(key) for key in keys})
    place = point_folder(**report["sweep"])
    return {**row, "seconds": report["seconds"]["total"], "folder": place}
