"""The equation, stated once and in physical variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..formulas.graph import Node
from .geometry import Geometry
from .sections import Section

SIDES = ("left", "right", "bottom", "top")


@dataclass(frozen=True)
class Condition:
    """p = value(x, y) on a Dirichlet side, else a·n = value(x, y, p)."""

    dirichlet: bool
    value: Node


@dataclass(frozen=True, eq=False)
class Equation:
    """−div a + c = s, as formulas in the variables x, y, p, p_x and p_y.

    `source`, `exact` and `initial` depend on x and y alone. `boundary` has all of `SIDES`.
    `floats` marks an equation whose level the solver has pinned, since nothing else fixes it.
    """

    geometry: Geometry
    flux: tuple[Node, Node]
    reaction: Node
    source: Node
    boundary: Mapping[str, Condition]
    exact: Node | None = None
    initial: Node | None = None
    floats: bool = False
    section: Section | None = None  # None in 2D
