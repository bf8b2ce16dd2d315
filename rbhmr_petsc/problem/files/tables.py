"""The [tables] of a problem: measured curves, given in place or in a file."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, shown
from ...formulas.curves import Curve
from ..values import as_list, located, parse_number, suggestion
from .document import known_keys, path_in
from .table_file import Row, read_rows

MAX_ROWS = 100_000
_INTERPOLATIONS = {"pchip": "pchip", "cubic": "pchip", "linear": "linear"}
_FORMS = 'give { arguments = [...], values = [...] } or { file = "k.csv" }'


def read_table(source: Any, folder: Path) -> dict[str, Any]:
    """The table's entry in the document. It holds the sorted numbers, even those of a file."""
    if isinstance(source, str | PathLike):
        source = {"file": source}
    if not isinstance(source, Mapping):
        raise InputError(f"{_FORMS}, not {shown(source)}")
    entry = known_keys(source, ("arguments", "values", "file", "interpolation"))
    kind = str(entry.pop("interpolation", "pchip")).strip().lower()
    if kind not in _INTERPOLATIONS:
        hint = suggestion(kind, ("pchip", "linear"))
        raise InputError(f"there is no interpolation {shown(kind)}; {hint}")
    if entry.keys() == {"arguments", "values"}:
        numbers = _sorted(_listed_rows(entry))
    elif entry.keys() == {"file"} and isinstance(entry["file"], str | PathLike):
        path = path_in(folder, entry["file"])
        with located(str(path)):
            numbers = {"file": fspath(entry["file"]), **_sorted(read_rows(path))}
    else:
        raise InputError(_FORMS)
    return {**numbers, "interpolation": _INTERPOLATIONS[kind]}


def curves_of(entries: Mapping[str, Any]) -> dict[str, Curve]:
    """The functions that entries from `read_table` describe, by name."""
    curves = {}
    for name, entry in entries.items():
        arguments, values = np.array(entry["arguments"]), np.array(entry["values"])
        with located(f"[tables] {name}"), np.errstate(all="ignore"):
            curves[name] = Curve.through(arguments, values, entry["interpolation"] == "linear")
            if not np.isfinite(curves[name].pieces).all():
                raise InputError("the curve is too steep for floating point; use other units")
    return curves


def _listed_rows(entry: Mapping[str, Any]) -> list[Row]:
    columns = []
    for key in ("arguments", "values"):
        if (cells := as_list(entry[key])) is None:
            raise InputError(f"{key} must be a list of numbers, not {shown(entry[key])}")
        columns.append([parse_number(c, f"entry {k + 1} of {key}") for k, c in enumerate(cells)])
    if len(columns[0]) != len(columns[1]):
        raise InputError(
            f"there are {len(columns[0])} arguments but {len(columns[1])} values; "
            "each argument needs one value"
        )
    return [Row(u, v, f"entry {k + 1}") for k, (u, v) in enumerate(zip(*columns, strict=True))]


def _sorted(rows: list[Row]) -> dict[str, Any]:
    rows = sorted(rows, key=lambda row: row.argument)
    for before, after in pairwise(rows):
        if before.argument == after.argument and before.value != after.value:
            raise InputError(
                f"{after.place}: the argument {after.argument:.15g} is repeated, with the value "
                f"{after.value:.15g} here and {before.value:.15g} at {before.place}; keep one"
            )
    points = {row.argument: row.value for row in rows}
    if len(points) < 2:
        found = f"{rows[0].place}: there is only one row" if rows else "there are no rows"
        raise InputError(f"{found} of numbers; a curve needs two or more different arguments")
    if len(points) > MAX_ROWS:
        raise InputError(f"there are more rows than the limit of {MAX_ROWS:,}; thin them out")
    return {"arguments": list(points), "values": list(points.values())}
