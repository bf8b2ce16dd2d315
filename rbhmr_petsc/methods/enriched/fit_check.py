"""Where a hyper-reduction rule fails to reproduce the channels of a solution."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...fem.forms.hyper_reduction import Projection, Rule
from ...fem.forms.sampling import Sampler
from ...formulas.graph import Node, ordered
from ...problem.geometry import REFERENCE_AXES
from ...ranges import ALL, TILE_POINTS, runs
from ...runtime.team import Team

STRETCHES = 32  # of the x-axis: each may add its worst slice in a round


class FitCheck:
    """Misfits are weighed by `units` (by channel, at each η) over `tolerances` (at each x).

    The least-squares misfit at the rule's own points is checked at every x. That cannot see
    the shape of a feature so small that it holds one point, so a `thorough` check also takes
    whole slices where a point's value changes fastest.
    """

    def __init__(
        self,
        team: Team,
        sample: Sampler,
        units: dict[int, Array],
        tolerances: Array,
        thorough: bool,
    ) -> None:
        self._team, self._sample, self._units, self._tolerances = team, sample, units, tolerances
        self._integrands = sample.region.residual
        self._probed = [
            i
            for i, formula in self._integrands.formulas.items()
            if thorough and _has_features(formula)
        ]

    def failing_slices(self, rule: Rule, known: Array) -> Array:
        """The x Gauss points to add to the `known` slices, worst first; none if it holds."""
        assert rule.projections is not None
        total = len(self._tolerances)
        squares, steps = self._along_points(rule.points, dict(rule.projections))
        stretches = runs(slice(0, total), total // STRETCHES)
        if squares.mean() > 1:
            worst = np.array([part.start + squares[part].argmax() for part in stretches])
            worst = worst[np.argsort(-squares[worst], kind="stable")]
            return worst[squares[worst] > 0.5]
        if not self._probed:
            return np.zeros(0, dtype=int)
        probes = _fastest_changes(steps, known)
        mine = probes[self._team.share(len(probes))]
        squares = np.zeros(len(mine))
        for i, values in self._sample(self._integrands, mine, ALL).items():
            basis, fit = rule.projections[i].basis, rule.projections[i].fit
            misfit = (values - values[:, rule.points] @ fit.T @ basis.T) * self._units[i]
            squares += np.sum((misfit / self._tolerances[mine, None]) ** 2, axis=1)
        # These are the hardest slices, so each may hold a stretch's share of the whole error.
        squares = np.nan_to_num(self._team.gather_rows(squares), nan=np.inf)
        order = np.argsort(-squares, kind="stable")
        return probes[order[squares[order] > STRETCHES]]

    def _along_points(
        self, points: Array, projections: dict[int, Projection]
    ) -> tuple[Array, Array]:
        """At each x: the squared misfit; and the largest step to the next x, with its point."""
        # Each point stands for the stretch of η round it, since the points crowd at layers.
        edges = np.r_[0, (points[1:] + points[:-1] + 1) / 2, len(self._sample.across[0])]
        widths, bases = np.diff(edges), {i: each.basis[points].T for i, each in projections.items()}
        total = len(self._tolerances)
        mine, squares, steps = self._team.share(total), np.zeros(total), np.zeros((2, total))
        self._team.monitor.count_points((mine.stop - mine.start) * len(points))
        for rows in runs(mine, TILE_POINTS // len(points)):
            count = rows.stop - rows.start
            with_next = np.minimum(np.arange(rows.start, rows.stop + 1), total - 1)
            channels = self._sample(self._integrands, with_next, points)
            for i, values in channels.items():
                misfit = np.ascontiguousarray(values[:count]) @ projections[i].fit.T @ bases[i]
                misfit -= values[:count]
                misfit *= self._units[i][points]
                misfit /= self._tolerances[rows, None]
                squares[rows] += np.square(misfit, out=misfit) @ widths
            if self._probed:
                rise = sum(
                    np.abs(np.diff(channels[i], axis=0)) * self._units[i][points]
                    for i in self._probed
                )
                steps[:, rows] = np.max(rise, axis=1), np.argmax(rise, axis=1)
        huge = np.sqrt(np.finfo(float).max)  # where a channel has no value; sums stay finite
        squares, *rest = self._team.sum(np.nan_to_num([squares, *steps], nan=huge))
        return squares, np.array(rest)


def _has_features(formula: Node) -> bool:
    """Whether some part varies both along x and across it, and does not depend on the solution."""
    return any({"x"} < node.variables <= {*REFERENCE_AXES} for node in ordered([formula]))


def _fastest_changes(steps: Array, known: Array) -> Array:
    """The new slices beside the largest steps, and beside the largest steps of other points."""
    size, point = steps
    order = np.argsort(-size[:-1], kind="stable")
    order = order[~(np.isin(order, known) & np.isin(order + 1, known))]
    leaders = order[np.sort(np.unique(point[order], return_index=True)[1])]
    chosen = np.r_[order[: STRETCHES // 2], leaders[: STRETCHES // 2]]
    return np.setdiff1d(np.r_[chosen, chosen + 1], known)
