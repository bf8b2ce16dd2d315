"""The parametrised transverse problems, solved in batches.

For parameters μ = (x_l, U_l, U′_l), l = 1 … Q, the ansatz p = lifting + U(x) P(η) with test
functions U v and a Q-point rule in x leaves a nonlinear problem for P alone. A batch of
samples is one long block-diagonal system for SNES, in which each sample is damped on its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.discretisation import Discretisation
from ..fem.ranges import TILE_POINTS, runs
from ..fem.region import Region, directions
from ..fem.weak_form import Integrands
from ..runtime.team import Team
from .batch_newton import solve_batch

# A rough solve on a small section comes first, where that has at most a third of the nodes.
_START_INTERVALS, _START_GAIN, _START_TOLERANCE = 64, 3, 1e-4


class TransverseProblems:
    """The problems for `parameters` of shape (samples, Q, 3), with columns x, U and U′.

    Methods take the `profiles` P (n, section nodes) of the n samples `which`.
    """

    def __init__(self, space: Discretisation, parameters: Array) -> None:
        self.space = space
        order = np.argsort(parameters[:, :, :1], axis=1, kind="stable")
        self.parameters = np.take_along_axis(parameters, order, axis=1)
        self._x, *self._amplitudes = np.moveaxis(self.parameters[..., None], 2, 0)
        x = self._x[..., 0]
        start, stop = np.broadcast_to(np.reshape(space.x.span, (2, 1, 1)), (2, len(x), 1))
        self.weights = np.diff(np.hstack([start, (x[:, 1:] + x[:, :-1]) / 2, stop]))  # α_l
        place = [np.nan_to_num(space.x.fractions(x))]
        self._lifted = [space.x.probe(space.lifting.x, place, order) for order in (0, 1)]
        self._regions = [region for region in space.regions if region.end is None]

    def evaluate(
        self, integrands: Integrands, profiles: Array, which: Any, region: Region | None = None
    ) -> dict[Any, Array]:
        """Integrands on the domain or another region, each of shape (n, Q, points across)."""
        region, lifting = region or self.space.domain, self.space.lifting
        orders = [directions(i) for i in range(region.channels)]
        across = [region.across.at_points(profiles.T, j).T for j in range(orders[-1][1] + 1)]
        state = [self._amplitudes[i][which] * across[j][:, None] for i, j in orders]
        for values, (i, j) in zip(state, orders if lifting.lifted else (), strict=False):
            values += self._lifted[i][which] @ region.across.at_points(lifting.y, j).T
        return integrands({"x": self._x[which], **region.across.variables}, state)

    def residual(self, profiles: Array, which: Any) -> Array:
        """Shape (n, section nodes)."""
        out = np.zeros(profiles.shape)
        for region in self._regions:
            sums = self._summed(self.evaluate(region.residual, profiles, which, region), which)
            for (order,), values in sums.items():
                out += region.across.assemble_vector(values, order).T
        return out

    def jacobian(self, profiles: Array, which: Any) -> Array:
        """The entries in the section's pattern, shape (n, nonzeros)."""
        out = np.zeros((len(profiles), len(self.space.section.pattern[1])))
        for region in filter(lambda each: each.jacobian.formulas, self._regions):
            sums = self._summed(self.evaluate(region.jacobian, profiles, which, region), which)
            out += region.across.assemble_entries((v, i, j) for (i, j), v in sums.items()).T
        return out

    def _summed(self, family: dict[Any, Array], which: Any) -> dict[tuple[int, ...], Array]:
        """The sums (points across, n) over the rule in x, by the derivatives taken across."""
        sums: dict[tuple[int, ...], Array] = {}
        for key, values in family.items():
            along, across = zip(*map(directions, np.atleast_1d(key)), strict=True)
            factor = np.prod([self._amplitudes[i][which][..., 0] for i in along], axis=0)
            term = np.einsum("nq,nql->nl", self.weights[which] * factor, values).T
            sums[across] = sums.get(across, 0.0) + term
        return sums


def solve_transverse(
    team: Team, problems: TransverseProblems, start: Array | None = None, tolerance: float = 1e-10
) -> tuple[Array, Array]:
    """This rank's profiles P (samples, section nodes), and which converged; the rest are 0.

    It sends no messages: give each rank its own samples.
    """
    space, count = problems.space, len(problems.parameters)
    section = space.section
    profiles = np.zeros((count, section.size)) if start is None else start.copy()
    is_large = section.size > _START_GAIN * _START_INTERVALS
    small = section.capped(_START_INTERVALS) if is_large else section
    if section.size > _START_GAIN * small.size:
        coarse = TransverseProblems(space.with_spaces(section=small), problems.parameters)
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
        starts, columns, self._places = problems.space.section.free_pattern
        self.pattern = starts, columns

    def residual(self, unknowns: Array, which: Array) -> Array:
        free = self._problems.space.section.free
        return self._in_tiles(self._problems.residual, unknowns, which, free)

    def jacobian(self, unknowns: Array, which: Array) -> Array:
        return self._in_tiles(self._problems.jacobian, unknowns, which, self._places)

    def _in_tiles(self, function: Any, unknowns: Array, which: Array, kept: Any) -> Array:
        section = self._problems.space.section
        profiles = np.zeros((len(unknowns), section.size))
        profiles[:, section.free] = unknowns
        points = len(section.weights)
        self._monitor.count_points(points * len(which) * self._problems.parameters.shape[1])
        tiles = runs(slice(0, len(which)), TILE_POINTS // points)
        return np.concatenate([function(profiles[s], which[s])[:, kept] for s in tiles])
