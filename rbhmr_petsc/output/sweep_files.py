"""The output folder of a sweep: a table, a plot, the reports, and a folder for each point."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .folder import REPORT, report_text
from .staging import staged
from .summary import Report

Row = dict[Any, Any]  # by column; the key of an entry of [outputs] is ("output", its name)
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
            csv.writer(stream).writerows(_table(name, rows))
        (scratch / REPORT).write_text(report_text(reports))
        if finished:
            from .pictures import png, sweep_figure

            (scratch / PLOT).write_bytes(png(sweep_figure(reports[0], rows)))


def _row(report: Report) -> Row:
    row: Row = {"value": report["sweep"]["value"]}
    for table, keys in _COLUMNS.items():
        entries = report if table is None else report[table] or {}
        row.update({key: entries.get(key) for key in keys})
    place = point_folder(**report["sweep"])
    row |= {"seconds": report["seconds"]["total"], "folder": place}
    row |= {"pde_rel": (report["error"] or {}).get("pde_rel"), "balance": report.get("balance")}
    row |= {f"inflow_{side}": flow for side, flow in (report.get("inflow") or {}).items()}
    parts = report.get("inflow_parts") or {}
    row |= {f"inflow_parts.{name}": flow for name, flow in parts.items()}
    return row | {("output", name): value for name, value in (report.get("outputs") or {}).items()}


def _table(name: str, rows: Sequence[Row]) -> list[list[Any]]:
    """A failed point has no flows and no outputs, so the columns are those of all rows."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    header = [name, *(key for key in keys[1:] if isinstance(key, str))]
    for _, output in (key for key in keys if not isinstance(key, str)):
        while output in header:
            output = f"output_{output}"
        header.append(output)
    keys.sort(key=lambda key: not isinstance(key, str))
    return [[*map(_as_text, header)], *([row.get(key) for key in keys] for row in rows)]


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@")) or name[:1] in "\t\r" else name
