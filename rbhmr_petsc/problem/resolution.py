"""How finely to solve: a mesh and a degree, or an accuracy. Files and options share these keys."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

from ..errors import InputError, shown
from ..formulas.curves import ROUNDING
from .values import located, parse_mesh, parse_number, suggestion

MAX_DEGREE = 6
MAX_TRIANGLE_DEGREE = 4
_AXES = ("x", "y", "z")
_THINNEST = 1e-14  # of its place: a thinner cell has no distinct Gauss points

Nodes = dict[str, tuple[float, ...]]


@dataclass(frozen=True)
class Resolution:
    """What one source, a file or the options, asks for. `nodes` are fractions, by axis."""

    mesh: tuple[int, ...] | None = None
    nodes: Nodes = field(default_factory=dict)
    degree: int | None = None
    accuracy: float | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any], table: str | None = None) -> Resolution:
        """The checked values of the four keys. `table` names their place in errors."""
        found: dict[str, Any] = {}
        for key, reader in _READERS.items():
            with located(table and f"{table} {key}"):
                if given.get(key) is not None:
                    found[key] = reader(given[key])
        with located(table):
            if "mesh" in found and "accuracy" in found:
                raise InputError("an accuracy lets the solver choose the mesh; give one of the two")
        return cls(**found)

    def check_fit(self, dimension: int, triangles: bool) -> None:
        """Refuse what does not suit the kind of cross-section."""
        axes = graded_axes(dimension, triangles)
        if triangles:
            kind, form = "a cross-section of triangles", "NXxN"
        else:
            kind, form = ("a 2D problem", "NXxNY") if dimension == 2 else ("a box", "NXxNYxNZ")
        if self.mesh is not None and len(self.mesh) != form.count("x") + 1:
            count = "three" if len(axes) == 3 else "two"
            given = "x".join(map(str, self.mesh))
            raise InputError(f"the mesh of {kind} has {count} counts of cells, {form}, not {given}")
        for axis in self.nodes:
            if axis not in axes:
                raise InputError(f"nodes.{axis}: {kind} takes nodes in {', '.join(axes)} only")
        if triangles and (self.degree or 1) > MAX_TRIANGLE_DEGREE:
            raise InputError(
                f"degree must be from 1 to {MAX_TRIANGLE_DEGREE} on {kind}, not {self.degree}"
            )


def graded_axes(dimension: int, triangles: bool) -> tuple[str, ...]:
    """The axes that can take `nodes`."""
    return _AXES[: 1 if triangles else dimension]


def parse_degree(value: Any) -> int:
    """The degree of the elements."""
    degree = parse_number(value, "degree")
    if not (degree.is_integer() and 1 <= degree <= MAX_DEGREE):
        raise InputError(f"degree must be a whole number from 1 to {MAX_DEGREE}, not {degree:g}")
    return int(degree)


def parse_accuracy(value: Any) -> float:
    """A relative error against the PDE's solution."""
    accuracy = parse_number(value, "accuracy")
    if not 0 < accuracy < 1:
        raise InputError(
            f"accuracy is a relative error, so it lies between 0 and 1; not {accuracy:g}"
        )
    return accuracy


def parse_nodes(value: Any) -> Nodes:
    """The cells' edges along each axis that is named, as fractions from 0 to 1."""
    if not isinstance(value, Mapping):
        raise InputError(
            f"give the nodes by axis, as in nodes = {{ x = [0, 0.1, 1] }}, not {shown(value)}"
        )
    nodes = {}
    for written, fractions in value.items():
        axis = str(written).strip().lower()
        if axis not in _AXES:
            raise InputError(f"nodes has no axis {shown(written)}; {suggestion(axis, _AXES)}")
        if axis in nodes:
            raise InputError(f"nodes.{axis} is given twice, in different spellings; keep one")
        if fractions is not None:
            nodes[axis] = _fractions(fractions, f"nodes.{axis}")
    return dict(sorted(nodes.items()))


def _fractions(value: Any, what: str) -> tuple[float, ...]:
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    if not (is_list or getattr(value, "ndim", 0) == 1) or len(value) < 2:
        raise InputError(f"{what} must be a list that increases from 0 to 1, not {shown(value)}")
    found = [parse_number(each, f"entry {k + 1} of {what}") for k, each in enumerate(value)]
    for k, end, verb in ((0, 0.0, "start"), (len(found) - 1, 1.0, "end")):
        if abs(found[k] - end) > ROUNDING:
            raise InputError(
                f"{what} must {verb} at {end:g}, but entry {k + 1} is {found[k]:.15g}; "
                "nodes are fractions of the domain that increase from 0 to 1"
            )
        found[k] = end
    for k, (before, after) in enumerate(pairwise(found)):
        if after - before <= _THINNEST * after:
            raise InputError(
                f"{what} must increase from 0 to 1, but entry {k + 2} is {after:.15g}, "
                f"after {before:.15g}"
            )
    return tuple(found)


_READERS: dict[str, Callable[[Any], Any]] = {
    "mesh": partial(parse_mesh, most=len(_AXES)),
    "nodes": parse_nodes,
    "degree": parse_degree,
    "accuracy": parse_accuracy,
}
