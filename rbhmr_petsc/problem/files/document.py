"""The tables and keys of a problem, checked and in their standard spelling."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, shown
from ..equation import SIDES
from ..limits import MAX_ENTRIES, MAX_NESTING
from ..values import located, suggestion

Document = dict[str, dict[str, Any]]

TABLES = ("domain", "define", "fields", "tables", "equation", "boundary", "outputs", "training")
_KEYS = {
    "domain": ("x", "y", "z", "section", "axisymmetric", "mesh", "nodes", "degree", "accuracy"),
    "equation": ("diffusivity", "flux", "reaction", "source", "exact", "initial"),
    "boundary": SIDES,
}
_PART_KEYS = ("dirichlet", "neumann", "where", "at_most", "at_least", "name")
_HOME = {key: table for table, keys in _KEYS.items() for key in keys}


def from_tables(tables: Mapping[str, Any]) -> Document:
    """A problem file's tables, as a copy. What is None counts as missing."""
    document = {}
    given = known_keys(tables, TABLES, "table")
    for table, entries in given.items():
        with located(f"[{table}]"):
            is_fixed = table in _KEYS and not (table == "boundary" and _is_solid(given))
            entries = known_keys(entries, _KEYS[table]) if is_fixed else _table(entries)
            document[table] = entries if table in ("fields", "tables") else _copied(entries, table)
    for side, condition in list(document.get("boundary", {}).items()):
        with located(f"[boundary] {side}"):
            if document["boundary"].pop(side) is not None:
                document["boundary"][side] = _side(condition)
    return document


def from_keywords(keywords: Mapping[str, Any]) -> Document:
    """The same from Python, where the keys of [domain] and [equation] need no table."""
    loose = (*_KEYS["domain"], *_KEYS["equation"])
    tables = known_keys(keywords, (*TABLES, *loose), "argument")
    for key in filter(tables.__contains__, loose):
        with located(_HOME[key]):
            table = _table(tables.get(_HOME[key], {}))
            if key in table:
                raise InputError(f"'{key}' is given twice; keep one")
        tables[_HOME[key]] = {**table, key: tables.pop(key)}
    return from_tables(tables)


def known_keys(table: Any, known: Collection[str], kind: str = "key") -> dict[str, Any]:
    """A table whose keys, in any letter case, are all among `known`."""
    entries = {}
    for written, value in _table(table).items():
        key = written.strip().lower()
        if key not in known:
            hint = f"it belongs in [{_HOME[key]}]" if key in _HOME else suggestion(key, known)
            if kind == "table" and key not in _HOME and not isinstance(value, Mapping):
                kind, hint = "key", "every key belongs in a table, such as [define]"
            raise InputError(f"unknown {kind} {shown(written)}; {hint}")
        if key in entries:
            raise InputError(f"the {kind} '{key}' is given twice, in different spellings; keep one")
        entries[key] = value
    return {key: value for key, value in entries.items() if value is not None}


def path_in(folder: Path, file: str | PathLike[str]) -> Path:
    """The file that a problem in `folder` names, with either kind of slash."""
    return folder / (file.replace("\\", "/") if isinstance(file, str) else file)


def as_json(value: Any) -> Any:
    """A checked document, or a part of it, with a placeholder for what JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: as_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [as_json(entry) for entry in value]
    if isinstance(value, PathLike):
        return fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if callable(value):
        return f"<Python function {getattr(value, '__name__', type(value).__name__)}>"
    return str(value)


def _table(value: Any) -> dict[str, Any]:
    if not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise InputError(f"this must be a table of names and values, not {shown(value)}")
    return dict(value)


def _is_solid(tables: Mapping[str, Any]) -> bool:
    """Whether the problem is 3D, so that its section names the sides."""
    domain = tables.get("domain")
    entries = domain.items() if isinstance(domain, Mapping) else ()
    return any(str(k).strip().lower() in ("z", "section") and v is not None for k, v in entries)


def _side(value: Any) -> Any:
    if not (isinstance(value, list) and value):
        return _condition(value)
    if len(value) > MAX_ENTRIES:
        raise InputError(f"a side has at most {MAX_ENTRIES} parts; join some with 'or'")
    parts = []
    for number, entry in enumerate(value, 1):
        with located(f"part {number}"):
            parts.append(_condition(entry))
            if number < len(value) and "where" not in parts[-1]:
                raise InputError("only the last part may lack 'where', since it takes all the rest")
    return parts


def _condition(value: Any) -> dict[str, Any]:
    condition = known_keys(value, _PART_KEYS) if isinstance(value, Mapping) else {}
    limits = sorted(condition.keys() & {"at_most", "at_least"})
    if limits and "neumann" not in condition:
        raise InputError(
            f"{limits[0]} limits p where a flux is given; write {{ neumann = g, {limits[0]} = b }}"
        )
    if ("dirichlet" in condition) == ("neumann" in condition):
        raise InputError(
            "give either { dirichlet = g } for p = g, or { neumann = g } for a flux g, "
            f"which may depend on p; not {shown(value)}"
        )
    name = condition.get("name")
    if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f'name: give printable text, such as name = "inlet", not {shown(name)}')
    return condition


def _copied(value: Any, table: str, depth: int = 0) -> Any:
    """Plain Python containers and numbers, which later changes by the caller cannot reach."""
    if depth > MAX_NESTING:  # as in a list that holds itself
        raise InputError("lists or tables are nested too deeply")
    if isinstance(value, np.ndarray) and value.size > MAX_ENTRIES and table != "domain":
        raise InputError("an array belongs in the fields, under a name that expressions can use")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _copied(entry, table, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(entry, table, depth + 1) for entry in value]
    return value
