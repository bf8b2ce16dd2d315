"""Typical sizes of a function and of the equation's terms at it, from a sample of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.laws.samples import GRADIENT
from ..fem.forms.region import grid
from ..fem.forms.sampling import Sampler
from ..fem.forms.weak_form import STATE, Integrands
from ..fem.spaces.expansion import Expansion
from ..formulas.graph import ZERO, Node, substitute, variable
from ..problem.geometry import dot

SAMPLED_LINES = 129  # each way: all points of a coarse mesh, and a millisecond on any


class Probe:
    """The `state` (p and its reference derivatives) and `weights` on a subgrid (rows, columns)."""

    def __init__(self, discretisation: Discretisation, p: Expansion) -> None:
        x, section, self._form = discretisation.x, discretisation.section, discretisation.form
        rows, columns = x.spread(SAMPLED_LINES), section.spread(SAMPLED_LINES)
        self._place = grid(x, section, rows, columns)
        self.state = Sampler(discretisation.domain, p).state(rows, columns)
        self.weights = np.outer(x.weights[rows], section.weights[columns])
        self._gradient = [variable(name) for name in GRADIENT[: discretisation.geometry.dimension]]

    def __call__(self, formula: Node, state: list[Array] | None = None) -> Array:
        """A formula in the physical or the reference variables, at this or another state."""
        values = self.family(Integrands({0: self._form.mapped(formula)}), state)
        return values.get(0, np.zeros(self.weights.shape))

    def family(self, integrands: Integrands, state: list[Array] | None = None) -> dict[Any, Array]:
        """Integrands by key."""
        return integrands(self._place, self.state if state is None else state)

    def flat(self, level: float | Array) -> list[Array]:
        """The state with these values and no gradient."""
        zero = np.zeros(self.weights.shape)
        return [level + zero, *(zero for _ in STATE[1:])]

    def mean(self, values: Array) -> float:
        """The weighted mean of values on the subgrid."""
        return float(np.average(values, weights=self.weights))

    @property
    def slope(self) -> float:
        """The root mean square of |∇p|."""
        return float(np.sqrt(self.mean(self(dot(self._gradient, self._gradient)))))

    @property
    def diffusivity(self) -> float:
        """The constant one that would do the same work ∫ a·∇p. What flows at ∇p = 0 is left out."""
        flux, flat = self._form.equation.flux, dict.fromkeys(GRADIENT, ZERO)
        work, drift = (
            np.nan_to_num(self(dot(each, self._gradient)), posinf=0.0, neginf=0.0)
            for each in (flux, [substitute(a, flat) for a in flux])
        )
        return float(np.divide(self.mean(work - drift), self.slope**2))

    def place_of(self, values: Array) -> str:
        """The coordinates, in words, of the point at which the values are greatest."""
        index = np.unravel_index(np.argmax(values), self.weights.shape)
        coordinates = self._form.equation.geometry.coordinates
        return ", ".join(f"{name} = {self(each)[index]:.4g}" for name, each in coordinates.items())
