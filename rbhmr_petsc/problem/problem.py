"""The public face of a problem."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, shown
from ..formulas.curves import Curve
from . import catalogue
from .data import Field
from .domain import read_section
from .files.document import Document, as_json, from_keywords, from_tables
from .files.fields import read_field
from .files.tables import curves_of, read_table
from .files.toml_file import parse_toml, read_toml
from .resolution import Resolution
from .sections import Section
from .statement import state_equation
from .training_table import read_training
from .values import located, suggestion


class Problem:
    """−div a(x, y, p, ∇p) + c(x, y, p, ∇p) = s(x, y), with its domain and boundary conditions.

    The arguments are the problem file's keys: `x`, `y`, `z`, `section`, `axisymmetric`, `mesh`,
    `nodes`, `degree`, `accuracy`, `diffusivity` or `flux`, `reaction`, `source`, `exact` and
    `initial`, and as dicts `define`, `fields`, `tables`, `boundary`, `outputs` and `training`.
    `source`, `initial` and Dirichlet data may be NumPy functions of (x, y), or in 3D of (x, y, z).
    A field may be an array of cell values, or a `(dmda, vec)` pair of nodal values, which makes the
    call collective. Data are copied, and a problem never changes. Bad input raises `InputError`.

    >>> Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", source=1)
    <Problem 'problem'>
    """

    def __init__(self, /, **keys: Any) -> None:
        document = from_keywords(keys)
        self._build("problem", None, document, *_read_data(document, Path()))

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> Problem:
        """The problem in a TOML file, or else the built-in one of that name."""
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"give a problem file's path or a built-in name, not {shown(source)}")
        origin, path = os.fsdecode(source), Path(os.path.expanduser(os.fsdecode(source)))
        is_file = os.path.isfile(path)
        if not is_file and origin not in catalogue.names():
            raise InputError(f"{shown(origin)} {_not_found(path)}")
        with located(origin):
            tables = read_toml(path) if is_file else parse_toml(catalogue.text(origin))
            document = from_tables(tables)
            data = _read_data(document, path.parent if is_file else catalogue.FOLDER)
        return cls._from_parts(path.stem, origin, document, *data)

    @property
    def name(self) -> str:
        """The built-in name or the file's stem; "problem" for one made in Python."""
        return self._name

    @property
    def mesh(self) -> tuple[int, ...] | None:
        """The problem's own numbers of cells in each direction, if it has any."""
        return self._resolution.mesh

    @property
    def nodes(self) -> dict[str, tuple[float, ...]]:
        """The problem's own graded mesh: for each axis that has one, fractions from 0 to 1."""
        return dict(self._resolution.nodes)

    @property
    def degree(self) -> int | None:
        """The problem's own degree of the elements, if it has one."""
        return self._resolution.degree

    @property
    def accuracy(self) -> float | None:
        """The problem's own relative error against the PDE's solution, if it asks for one."""
        return self._resolution.accuracy

    def with_values(self, values: Mapping[str, float | str]) -> Problem:
        """A new problem, with these numbers or expressions for entries of [define]."""
        definitions = self._tables.get("define", {})
        with located(self._origin):
            changes = from_tables({"define": values}).get("define", {})
            for name in changes:
                if name not in definitions:
                    hint = suggestion(name, definitions) if definitions else "that table is empty"
                    raise InputError(f"cannot set {shown(name)}, which is not in [define]; {hint}")
        document = {**self._tables, "define": {**definitions, **changes}}
        return self._from_parts(self._name, self._origin, document, *self._data)

    def __repr__(self) -> str:
        return f"<Problem {self._name!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Formulas are compared by identity, so a copy builds its own.
        return self._from_parts, (self._name, self._origin, self._tables, *self._data)

    @classmethod
    def _from_parts(cls, *parts: Any) -> Problem:
        problem = cls.__new__(cls)
        problem._build(*parts)
        return problem

    def _build(
        self,
        name: str,
        origin: str | None,
        document: Document,
        fields: dict[str, Field],
        section: Section | None,
        curves: dict[str, Curve],
    ) -> None:
        # Private to keep the public surface small; jobs/ and methods/ read these attributes.
        self._data = fields, section, curves
        self._name, self._origin, self._tables, self._fields = name, origin, document, fields
        with located(origin):
            self._resolution = Resolution.read(document.get("domain", {}), "[domain]")
            self._training = read_training(document.get("training", {}))
            self._equation = equation = state_equation(document, fields, section, curves)
            with located("[domain]"):
                self._resolution.check_fit(equation.geometry.dimension, equation.has_triangles)
        self._document: dict[str, Any] = as_json(document)


def _read_data(document: Document, folder: Path) -> tuple[Any, ...]:
    """The fields, the section and the curves. The document keeps the tables' numbers too."""
    outputs = [each for each in document.get("outputs", {}).values() if isinstance(each, Mapping)]
    sides = [str(v) for each in outputs for k, v in each.items() if str(k).lower() == "side"]
    sides += document.get("boundary", {})
    section = read_section(document.get("domain", {}), sides, folder)
    fields, table = {}, document.get("fields", {})
    for name, source in table.items():
        with located(f"[fields] {name}"):
            fields[name], table[name] = read_field(name, source, folder, 3 if section else 2)
    for name, source in document.get("tables", {}).items():
        with located(f"[tables] {name}"):
            document["tables"][name] = read_table(source, folder)
    return fields, section, curves_of(document.get("tables", {}))


def _not_found(path: Path) -> str:
    if os.path.isdir(path):
        return "is a folder; give a problem file or a built-in name"
    try:
        nearby = [str(each) for each in path.parent.glob("*.toml")]
    except (OSError, ValueError):
        nearby = []
    hint = suggestion(str(path), [*catalogue.names(), *nearby])
    return f"is neither a file nor a built-in problem; {hint}"
