"""Everything that a finished solve keeps, and its values in the physical domain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.expansion import Expansion, slopes_at, values_at
from ..formulas.graph import Node
from ..formulas.program import Program, evaluate
from ..problem.data import Field
from ..problem.geometry import Geometry

_MARGIN = 1e-9  # of the domain's extent: a point this near the boundary is on it


@dataclass(frozen=True, eq=False)
class Result:
    """The content of solution.h5. Points are (x, η), with η from 0 to 1 between the walls."""

    expansion: Expansion
    collateral: Mapping[str, Array]
    geometry: Geometry
    flux: tuple[Node, Node]
    fields: Mapping[str, Field]
    document: Mapping[str, Any]
    settings: Mapping[str, Any]
    report: dict[str, Any]
    uncompressed: Expansion | None = None

    @property
    def basis(self) -> Expansion:
        """The best start for another solve: the solution before its last modes were cut."""
        return self.uncompressed or self.expansion

    def locate(self, x: Array, y: Array) -> tuple[Array, tuple[Array, Array]]:
        """Which of the points (x, y) are in the domain, and the (x, η) of those."""
        geometry = self.geometry
        nearest = np.clip(x.astype(float), geometry.x0, geometry.x1)
        lower, upper = (evaluate(wall, x=nearest) for wall in (geometry.lower, geometry.upper))
        inside = _between(x, geometry.x0, geometry.x1) & _between(y, lower, upper)
        eta = (y[inside] - lower[inside]) / (upper - lower)[inside]
        return inside, (nearest[inside], np.clip(eta, 0, 1))

    def x_at(self, fraction: Array) -> Array:
        """The x that lies this fraction of the way along the domain."""
        return (1 - fraction) * self.geometry.x0 + fraction * self.geometry.x1

    def values(self, x: Array, eta: Array) -> Array:
        """p, at arrays that broadcast together."""
        factors = self.expansion
        return _sum_of_terms(values_at(factors.x, self._fraction(x)), values_at(factors.y, eta))

    def gradient(self, x: Array, eta: Array) -> list[Array]:
        """[∂p/∂x, ∂p/∂y]."""
        factors, fraction = self.expansion, self._fraction(x)
        along = _sum_of_terms(slopes_at(factors.x, fraction), values_at(factors.y, eta))
        across = _sum_of_terms(values_at(factors.x, fraction), slopes_at(factors.y, eta))
        length = self.geometry.x1 - self.geometry.x0
        return self.geometry.physical_gradient(x, eta, along / length, across)

    def flux_at(self, x: Array, eta: Array) -> list[Array]:
        """The equation's [a_x, a_y]."""
        p, y = self.values(x, eta), evaluate(self.geometry.y, x=x, eta=eta)
        p_x, p_y = self.gradient(x, eta)
        inputs = {"x": x, "y": y, "p": p, "p_x": p_x, "p_y": p_y}
        flux = Program(self.flux)(inputs, zero_absorbs=True)
        return [np.broadcast_to(component, p.shape) for component in flux]

    def _fraction(self, x: Array) -> Array:
        return (x - self.geometry.x0) / (self.geometry.x1 - self.geometry.x0)


def _sum_of_terms(x_factors: Array, y_factors: Array) -> Array:
    return np.einsum("...k,...k->...", x_factors, y_factors)


def _between(values: Array, low: Any, high: Any) -> Array:
    precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    margin = _MARGIN * (high - low) + 2 * float(precision) * np.maximum(abs(low), abs(high))
    values = values.astype(float)
    return (low - margin <= values) & (values <= high + margin)
