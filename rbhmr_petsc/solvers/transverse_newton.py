"""The transverse problems as one block-diagonal system, with each sample damped on its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..ranges import TILE_POINTS, runs
from ..runtime.team import Team
from ..systems.transverse import TransverseProblems
from .batch_newton import solve_batch

# A rough solve on a small section comes first, where that has at most a third of the nodes.
_START_INTERVALS, _START_GAIN, _START_TOLERANCE = 64, 3, 1e-4


def solve_transverse(
    team: Team, problems: TransverseProblems, start: Array | None = None, tolerance: float = 1e-10
) -> tuple[Array, Array]:
    """This rank's profiles P (samples, section nodes), and which converged; the rest are 0.

    It sends no messages: give each rank its own samples.
    """
    discretisation, count = problems.discretisation, len(problems.parameters)
    section = discretisation.section
    profiles = np.zeros((count, section.size)) if start is None else start.copy()
    is_large = section.size > _START_GAIN * _START_INTERVALS
    small = section.capped(_START_INTERVALS) if is_large else section
    if section.size > _START_GAIN * small.size:
        coarse = TransverseProblems(discretisation.with_spaces(section=small), problems.parameters)
        guess = small.interpolated(section, profiles.T).T
        rough, _ = solve_transverse(team, coarse, guess, _START_TOLERANCE)
        profiles = section.interpolated(small, rough.T).T.copy()
    unknowns = profiles[:, section.free].copy()
    converged = solve_batch(team, _FreeNodes(team, problems), unknowns, tolerance, "transverse_")
    return section.padded(np.where(converged, unknowns.T, 0.0)).T.copy(), converged


class _FreeNodes:
    """The problems as a `Batch`, in the values at the section's free nodes."""

    def __init__(self, team: Team, problems: TransverseProblems) -> None:
        self._monitor, self._problems = team.monitor, problems
        starts, columns, self._places = problems.discretisation.section.free_pattern
        self.pattern = starts, columns

    def residual(self, unknowns: Array, which: Array) -> Array:
        free = self._problems.discretisation.section.free
        return self._in_tiles(self._problems.residual, unknowns, which, free)

    def jacobian(self, unknowns: Array, which: Array) -> Array:
        return self._in_tiles(self._problems.jacobian, unknowns, which, self._places)

    def _in_tiles(self, function: Any, unknowns: Array, which: Array, kept: Any) -> Array:
        section = self._problems.discretisation.section
        profiles = np.zeros((len(unknowns), section.size))
        profiles[:, section.free] = unknowns
        points = len(section.weights)
        self._monitor.count_points(points * len(which) * self._problems.parameters.shape[1])
        tiles = runs(slice(0, len(which)), TILE_POINTS // points)
        return np.concatenate([function(profiles[s], which[s])[:, kept] for s in tiles])
