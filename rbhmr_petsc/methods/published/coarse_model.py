"""What a coarse full solve tells the paper's method: parameter ranges and starting values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...problem.training_table import Training
from ...runtime.team import Team
from ...solvers.nested import coarse_solution
from .section import line_of, times_mass


@dataclass(frozen=True, eq=False)
class CoarseModel:
    """The coarse `solution`, and the `ranges` (3, 2) of x, U and U′."""

    solution: Expansion
    ranges: Array

    @classmethod
    def of(cls, one: Team, discretisation: Discretisation, training: Training) -> CoarseModel:
        """U and U′ default to the ranges of p and ∂p/∂x, both less the lifting."""
        mesh, solution = coarse_solution(one, discretisation)
        rest = mesh.interpolate_and_lift(solution)
        values = rest.coefficients @ rest.modes.T
        if not values.any():  # the mesh may have stepped over all the data
            values = np.sin(np.pi * mesh.x.node_fractions[0])[:, None]
        slopes = mesh.x.at_points(values, 1)
        ranges = [
            discretisation.x.span,
            training.value_range or (values.min(), values.max()),
            training.slope_range or (slopes.min(), slopes.max()),
        ]
        return cls(solution, np.array(ranges))

    def parameters(self, samples: Array) -> Array:
        """Points (n, 3Q) of the unit cube as parameters μ (n, Q, 3)."""
        low, high = self.ranges.T
        return low + (high - low) * samples.reshape(len(samples), -1, 3)

    def coefficients(self, discretisation: Discretisation, modes: Array) -> Array:
        """The solution's L² projection (..., x-nodes, m) on orthonormal modes (..., nodes, m)."""
        p = discretisation.interpolate_and_lift(self.solution)
        return p.coefficients @ (times_mass(line_of(discretisation), p.modes).T @ modes)

    def start(self, discretisation: Discretisation, modes: Array) -> Expansion:
        """The same as an expansion, for Newton's method to start from."""
        return discretisation.lifting.with_modes(self.coefficients(discretisation, modes), modes)
