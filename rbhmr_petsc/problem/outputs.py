"""The [outputs] table: the numbers that a solve reports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, shown
from .boundary import find_side
from .equation import Output
from .files.document import known_keys
from .language.reader import Reader
from .limits import MAX_ENTRIES
from .outline import contains
from .sections import Section
from .values import as_list, located, point_text

_KINDS = ("at", "integral", "mean")
_FORMS = 'give one of { at = [x, y] }, { integral = "..." } and { mean = "..." }'


def read_outputs(
    table: Mapping[str, Any], reader: Reader, section: Section | None
) -> dict[str, Output]:
    """The outputs by name, in the table's order."""
    if len(table) > MAX_ENTRIES:
        raise InputError(f"[outputs] holds more names than the limit of {MAX_ENTRIES:,}")
    outputs = {}
    for name, entry in table.items():
        if not (name.strip() and name.isprintable()):
            raise InputError(f"[outputs] {shown(name)}: give a name of printable characters")
        with located(f"[outputs] {name}"):
            outputs[name] = _output(entry, reader, section)
    return outputs


def _output(entry: Any, reader: Reader, section: Section | None) -> Output:
    keys = known_keys(entry, (*_KINDS, "of", "side")) if isinstance(entry, Mapping) else {}
    kinds = [kind for kind in _KINDS if kind in keys]
    if len(kinds) != 1:
        raise InputError(f"{_FORMS}; not {shown(entry)}")
    kind = kinds[0]
    if kind == "at":
        if "side" in keys:
            raise InputError("a point needs no 'side'; leave it out")
        formula = reader.resolved("of", "output", keys.get("of", "p"))
        return Output(kind, formula, point=_point(keys["at"], reader, section))
    if "of" in keys:
        raise InputError(f"'of' goes with 'at' alone; write {kind} = \"expression\"")
    side = find_side(keys["side"], section) if "side" in keys else None
    return Output(kind, reader.resolved(kind, "output", keys[kind]), side=side)


def _point(value: Any, reader: Reader, section: Section | None) -> tuple[float, ...]:
    entries = as_list(value)
    if entries is None or len(entries) != len(reader.axes):
        raise InputError(f"give the point as at = [{', '.join(reader.axes)}], not {shown(value)}")
    with located("at"):
        rule = "the coordinates of a point are constants"
        point = tuple(reader.bind(reader.names.formula(each, (), rule)).value for each in entries)
    with np.errstate(all="ignore"):
        if not contains(reader.geometry, section, point):
            raise InputError(f"the point {point_text(point)} is outside the domain")
    return point
