"""Everything that a finished solve keeps, and its values in the physical domain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..fem.forms.weak_form import to_reference
from ..fem.functionals.pointwise import evaluate_at
from ..fem.spaces.expansion import Expansion
from ..formulas.graph import Node, substitute, variable
from ..problem.data import Field
from ..problem.geometry import AXES, Geometry

P = variable("p")


@dataclass(frozen=True, eq=False)
class Result:
    """The content of solution.h5. A `place` is (x, η[, ζ]): arrays that broadcast together."""

    expansion: Expansion
    collateral: Mapping[str, Array]
    geometry: Geometry
    flux: tuple[Node, ...]
    fields: Mapping[str, Field]
    document: dict[str, Any]
    settings: Mapping[str, Any]
    report: dict[str, Any]
    uncompressed: Expansion | None = None

    @property
    def basis(self) -> Expansion:
        """The best start for another solve: the solution before its last modes were cut."""
        return self.uncompressed or self.expansion

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the physical coordinates."""
        return AXES[: self.geometry.dimension]

    def x_at(self, fraction: Array) -> Array:
        """The x that lies this fraction of the way along the domain."""
        return (1 - fraction) * self.geometry.x0 + fraction * self.geometry.x1

    def mapped(self, formula: Node) -> Node:
        """A formula in the physical coordinates, p and ∇p, in the reference ones and the state."""
        return substitute(formula, to_reference(self.geometry))

    def evaluate(self, formulas: Sequence[Node], *place: Array) -> list[Array]:
        """Formulas in the physical coordinates, p and ∇p, each in the place's common shape."""
        return evaluate_at(self.expansion, [*map(self.mapped, formulas)], *place)

    def coordinates(self, *place: Array) -> list[Array]:
        """x, y and in 3D z."""
        return self.evaluate([*map(variable, self.axes)], *place)

    def sample(self, *place: Array) -> list[Array]:
        """The physical coordinates, and then p."""
        return self.evaluate([*map(variable, self.axes), P], *place)
