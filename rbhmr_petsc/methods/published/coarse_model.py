"""What a coarse Q1 solve tells the paper's method: parameter ranges and starting values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion
from ...problem.training_table import Training
from ...runtime.team import Team
from ...systems.nested import coarse_solution


@dataclass(frozen=True, eq=False)
class CoarseModel:
    """The coarse `solution`, and the `ranges` (3, 2) of x, U and U′."""

    solution: Expansion
    ranges: Array

    @classmethod
    def of(cls, one: Team, space: Discretisation, training: Training) -> CoarseModel:
        """U and U′ default to the ranges of p and ∂p/∂x, both less the lifting."""
        mesh, solution = coarse_solution(one, space)
        rest = mesh.adopt(solution)
        values = rest.coefficients @ rest.modes.T
        if not values.any():  # the mesh may have stepped over all the data
            values = np.outer(np.sin(np.linspace(0, np.pi, len(values))), [1.0])
        slopes = np.diff(values, axis=0) / mesh.x.step
        ranges = [
            space.x.nodes[[0, -1]],
            training.value_range or (values.min(), values.max()),
            training.slope_range or (slopes.min(), slopes.max()),
        ]
        return cls(solution, np.array(ranges))

    def parameters(self, samples: Array) -> Array:
        """Points (n, 3Q) of the unit cube as parameters μ (n, Q, 3)."""
        low, high = self.ranges.T
        return low + (high - low) * samples.reshape(len(samples), -1, 3)

    def coefficients(self, space: Discretisation, modes: Array) -> Array:
        """The solution's L² projection (..., NX+1, m) on orthonormal modes (..., NY+1, m)."""
        p, y = space.adopt(self.solution), space.y
        return p.coefficients @ (y.test(y.values(p.modes)).T @ modes)

    def start(self, space: Discretisation, modes: Array) -> Expansion:
        """The same as an expansion, for Newton's method to start from."""
        return space.lifting.with_modes(self.coefficients(space, modes), modes)
