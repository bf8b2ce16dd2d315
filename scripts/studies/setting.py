"""The paper's test cases, trained once and solved for any number of modes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

import rbhmr_petsc as rb
from rbhmr_petsc.errors import NewtonFailure
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.hyper_reduction import Rule
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.fem.norms.physical import h1_seminorm
from rbhmr_petsc.fem.spaces.expansion import Expansion
from rbhmr_petsc.methods.published.extension import Trainer
from rbhmr_petsc.methods.published.load import source_load
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.solvers.nested import solve_full
from rbhmr_petsc.solvers.reduced_newton import solve_reduced

TEAM = Team(MPI.COMM_SELF)
ERROR = "relative H¹ error"
# The built-in problems carry the paper's settings, for three-sources those of Q = 2.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "smooth": ("smooth", {}),
    "three-sources, Q = 1": (
        "three-sources",
        {
            "quadrature_points": 1,
            "max_quadrature_points": 1,
            "value_range": (0.0, 1.0),
            "slope_range": (-1.0, 1.0),
            "samples_per_cell": 10,
            "refinements": 2,
            "marked_fraction": 0.05,
            "epm_tolerance": 1e-7,
            "estimator_tolerance": 1e-9,
        },
    ),
    "three-sources, Q = 2": ("three-sources", {}),
}
SMOOTH, ONE_POINT, TWO_POINTS = CASES


@dataclass(frozen=True)
class Extent:
    """How much to compute. `meshes` and `timed` are values of N_H, with N_H/2 cells across."""

    meshes: tuple[int, int, int, int]
    timed: tuple[int, ...]
    modes: tuple[int, ...]
    seeds: range


FULL = Extent((100, 200, 400, 800), (200, 400, 800, 1600, 3200), tuple(range(1, 21)), range(5))
SHORT = Extent((50, 50, 50, 50), (50, 100), (2, 10, 12), range(1))


@cache
def _reference(name: str, cells: int) -> tuple[Discretisation, Expansion]:
    space = Discretisation.on_mesh(WeakForm(rb.Problem.load(name)._equation), (cells, cells // 2))
    return space, solve_full(TEAM, space, 1e-10)[0]


@cache
class Setting:
    """One case on one mesh, with its training and its reference solution."""

    def __init__(self, case: str, cells: int, seed: int = 0, **changes: Any) -> None:
        name, settings = CASES[case]
        self.discretisation, self.reference = _reference(name, cells)
        self.size = h1_seminorm(self.discretisation, self.reference)
        training = replace(rb.Problem.load(name)._training, **{**settings, **changes})
        self.trained = Trainer(TEAM, self.discretisation, training, seed).run()
        self._load = source_load(TEAM, self.discretisation, self.trained.modes.modes)

    def solution(self, modes: int, rule: Rule | None = None) -> Expansion | None:
        """By the trained rule or another; None where Newton's method fails."""
        start = self.trained.coarse.start(self.discretisation, self.trained.modes.modes[:, :modes])
        rule = rule or self.trained.rule
        try:
            return solve_reduced(TEAM, self.discretisation, start, rule, load=self._load[:, :modes])
        except NewtonFailure:
            return None

    def error(self, p: Expansion | None) -> float:
        """Relative, in the H¹ seminorm; NaN where there is no solution."""
        return (
            np.nan
            if p is None
            else h1_seminorm(self.discretisation, p - self.reference) / self.size
        )

    def errors(self, modes: Iterable[int], rule: Rule | None = None) -> list[float]:
        """The error for each number of modes."""
        return [self.error(self.solution(m, rule)) for m in modes]
