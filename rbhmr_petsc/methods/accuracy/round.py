"""One mesh of the adaptive loop, with a richer solution to measure it by."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InternalError, SolverError
from ...fem.cell_errors import Weights, cell_errors, lines_of, metric_weights, with_directions
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion
from ...fem.flows import flows
from ...fem.measures import extremes
from ...fem.norms import h1_seminorm, is_constant, rounding_level
from ...fem.ranges import ALL, evenly
from ...fem.refinement import LineErrors, TriangleErrors, cheapest_refinement, graded_to_the_ends
from ...fem.sampling import Sampler
from ...runtime.team import Team
from ...systems.nested import solve_full
from ...systems.newton import NewtonFailure
from .. import on_mesh
from ..answer import Answer
from ..diagnosis import explained
from ..enriched.search import approximation
from ..options import Options
from .corners import described

# Shares of the accuracy. The mesh's and the modes' errors add in squares.
_ACCEPTED = 0.8  # the rest is a margin for the estimate's own error
_PROMISING = 0.75  # a mesh whose best approximation is worse gets no solve of its own
_AIM = 0.5  # of a refinement, whose forecast is often a little too good
_MODES = 0.3
_FLOWS_ACCEPTED, _FLOWS_AIM = 0.5, 0.2
_MOST_GAIN = 100  # in one round: cells' errors say nothing about finer details than that
_MOST_NOISE = 1 / 4  # of the mesh's error: a richer solve that is rougher cannot measure it
_LEAST_GAIN = 1.5  # asked of a refinement, so that every round gets somewhere
_FLOW_TIGHTENING = 1 / 4  # of the solves, each time that the flows alone miss
_ROUNDINGS = 30  # rounding levels: an error that no refinement lowers
# An error with more than twice the energy of the best approximation's has another cause.
_POLLUTED = 2.0
_REGRET = 0.5  # a round that leaves more of the estimate may have lost by merging
_SAMPLED_LINES = 16


class Round:
    """`space`, with the solution in its richer space to a relative `tolerance`.

    estimate   the relative error against the PDE: that of the best approximation in `space`, and
               after `deliver` that of the `answer`
    pinned     for each line of the mesh, the edges that must stay
    """

    def __init__(
        self, team: Team, options: Options, pinned: list[Array], number: int,
        space: Discretisation, tolerance: float, before: Round | None,
    ) -> None:  # fmt: skip
        assert options.accuracy is not None
        self._team, self.options, self.accuracy = team, options, options.accuracy
        self._pinned, self._number, self._form = pinned, number, space.form
        self._care = (
            before._care * (_FLOW_TIGHTENING if before.flows_missed else 1) if before else 1
        )
        self._tolerance = tolerance
        self._notes: list[str] = before._notes if before else list(team.monitor.notes)
        self._say = before._say if before else team.monitor.progress
        self._announce(space, f", from an estimate of {before.estimate:.1e}" if before else "")
        self.space = on_mesh.posed(team, space, first=before is None)
        richer = space.with_spaces(space.x.richer(), space.section.richer())
        self._rich = on_mesh.posed(team, richer, first=False)
        self._p = self._approximation(before._p if before else None)
        self.answer: Answer | None = None
        self._flow_error, self._failed = 0.0, False
        self._measure()
        stuck = before and _REGRET < self.estimate / (before.estimate or 1) < 1 / _REGRET
        self._merging: bool = before is None or (before._merging and not stuck)

    def next(self, number: int, space: Discretisation, tolerance: float) -> Round:
        """The round after this one."""
        unposed = space.with_form(self._form)
        return Round(self._team, self.options, self._pinned, number, unposed, tolerance, self)

    @property
    def range(self) -> float:
        """The greatest less the least p."""
        low, high = extremes(self._team, self._p, everywhere=False)
        return self._team.broadcast(high - low)

    @property
    def is_sharp(self) -> bool:
        """Whether the richer solution is close enough to vouch for the accuracy."""
        return self._tolerance <= _MOST_NOISE * self.accuracy

    @property
    def is_promising(self) -> bool:
        """Whether the mesh may be good enough, by a richer solution that can tell."""
        return self.is_sharp and (self.estimate <= _PROMISING * self.accuracy or self.at_rounding)

    @property
    def at_rounding(self) -> bool:
        """Whether the estimate is no more than rounding errors."""
        return self.estimate <= self._floor

    @property
    def flows_missed(self) -> bool:
        """Whether the answer is accurate but for its flows."""
        return self._seminorm_met and not self._flow_error <= _FLOWS_ACCEPTED * self.accuracy

    @property
    def is_accurate(self) -> bool:
        """Whether there is an answer that meets the accuracy."""
        return self._seminorm_met and not self.flows_missed

    @property
    def record(self) -> dict[str, Any]:
        """The round's entry in the report."""
        p = self.answer.expansion if self.answer else self._p
        return {
            "unknowns": self.space.unknowns, "degree": self.space.degree,
            "mesh": list(self.space.mesh), "pde_rel": self.estimate,
            "modes": p.mode_count if self.options.traits.reduced else None,
        }  # fmt: skip

    def deliver(self, must: bool = False) -> Any:
        """Solve in `space` itself, and measure that `answer` by the richer solution."""
        team, tol = self._team, _MODES * self._care * max(self.accuracy, min(self.estimate, 1))
        options = replace(self._on(self.space, self._p), tol=tol)
        team.monitor.notes[:] = self._notes
        on_mesh.posed(team, self.space.with_form(self._form), first=False)  # for its notes
        try:
            with team.together():
                answer = on_mesh.solve(team, self.space, options)
        except SolverError as failure:
            if must or isinstance(failure, InternalError):
                raise
            self._failed = True
            return None
        self.answer = answer
        self._measure_answer(answer)
        return answer

    def refined(self) -> tuple[Discretisation, float]:
        """A better mesh, and its expected relative error."""
        if not self.is_sharp and self.estimate <= _PROMISING * self.accuracy:
            return self.space, self.estimate
        return self._refinement()

    def shortfall(self, cause: str) -> str:
        """What was reached, why no more, and where the error sits."""
        place = {name: at for each in self._errors for name, at in each.worst.items()}
        reached = f"the relative error against the PDE is about {self.estimate:.1e}"
        if self.flows_missed:
            reached = f"the flows are right only to about {self._flow_error:.1e} of the largest"
        return (
            f"{reached}, which misses the accuracy of {self.accuracy:g}: {cause}. Most of the "
            f"error sits near {described(self.space, place)}; ask for less accuracy, or smooth "
            "the data there"
        )

    @property
    def _seminorm_met(self) -> bool:
        return self.answer is not None and self.estimate <= _ACCEPTED * self.accuracy

    def _refinement(self) -> tuple[Discretisation, float]:
        gain, errors = self.estimate / (_AIM * self.accuracy), self._errors
        if self.flows_missed:  # a flow's error is about the square of that in the energy norm
            gain = np.sqrt(self._flow_error / (_FLOWS_AIM * self.accuracy))
            errors = cell_errors(self.space, self._rich, self._p, self._diffusion_weights())
        gain = float(np.clip(np.nan_to_num(gain, nan=np.inf), _LEAST_GAIN, _MOST_GAIN))
        energy = self._energy(errors)
        pieces, prices, left = cheapest_refinement(errors, energy / gain**2)
        # Cells that an answer's own error or its flows have asked for must not be taken back.
        self._merging = merging = self._merging and not (self.answer or self._failed)
        choices = zip(errors, pieces, prices, self._pinned, strict=False)
        plans = [
            each.plan(counts, price * merging, pinned) for each, counts, price, pinned in choices
        ]
        plans, share = self._team.broadcast((plans, float(np.sqrt(left / (energy or 1.0)))))
        directions = [each.refined(plan) for each, plan in zip(errors, plans, strict=True)]
        return with_directions(self.space, directions), share * self.estimate

    def _approximation(self, start: Expansion | None) -> Expansion:
        team, options, tolerance = (
            self._team,
            self._on(self._rich, start),
            self._care * self._tolerance,
        )
        try:
            with team.together():
                if options.traits.enriches:
                    return approximation(team, self._rich, options, tolerance)
                return solve_full(team, self._rich, tolerance, start)[0]
        except NewtonFailure as failure:
            raise explained(failure) from None

    def _on(self, space: Discretisation, start: Expansion | None) -> Options:
        basis = None if start else self.options.basis
        return replace(self.options, mesh=space.mesh, nodes={}, start=start, basis=basis)

    def _measure(self) -> None:
        rich, p = self._rich, self._p
        self._errors = cell_errors(self.space, rich, p, metric_weights(rich))
        seminorm, error = h1_seminorm(rich, p), np.sqrt(self._energy(self._errors))
        figures = 0.0, 0.0, 0.0
        if not is_constant(rich, p, seminorm):
            figures = seminorm, error / seminorm, _ROUNDINGS * rounding_level(rich, p) / seminorm
        self._seminorm, self.estimate, self._floor = map(float, self._team.broadcast(figures))

    def _measure_answer(self, answer: Answer) -> None:
        answer.mesh_errors, best = np.zeros(2), answer.basis or answer.expansion
        if not self._seminorm:
            return
        difference, errors = self._p - best, self._errors
        seen = sum(each.seen.sum() for each in errors)
        distance, unseen = h1_seminorm(self._rich, difference), self._energy(errors) - seen
        if self._team.broadcast(distance**2 > _POLLUTED * seen):
            # Nothing says which direction is to blame, so each takes a part.
            actual = cell_errors(self.space, self._rich, difference, metric_weights(self._rich))
            for each, own in zip(errors, actual, strict=True):
                each.add(own.whole * (1 - seen / distance**2) / len(errors))
        error = np.sqrt(distance**2 + unseen * np.clip(distance**2 / (seen or 1.0), 0, _POLLUTED))
        along = errors[0].energies.sum() / (self._energy(errors) or 1.0)
        answer.mesh_errors = self._team.broadcast(error * np.sqrt([along, max(1 - along, 0.0)]))
        total = np.hypot.reduce([*answer.mesh_errors, answer.estimate or 0.0])
        self.estimate = self._team.broadcast(float(total / self._seminorm))
        self._flow_error = self._flow_distance(best)

    @staticmethod
    def _energy(errors: list[LineErrors | TriangleErrors]) -> float:
        return float(sum(each.energies.sum() for each in errors))

    def _flow_distance(self, p: Expansion) -> float:
        """How far p's flows are from the richer solution's, over the largest."""
        found, true = flows(self._team, self.space, p), flows(self._team, self._rich, self._p)
        distance = np.abs(found.terms - true.terms).max()
        return float(distance / true.largest) if true.largest else 0.0

    def _diffusion_weights(self) -> Weights:
        """The weights of the energy norm, each as a product of two means."""
        sample, jacobian = Sampler(self._rich.domain, self._p), self._rich.form.jacobian
        rows, columns = (evenly(_SAMPLED_LINES, count) for count in self._rich.shape)
        along, across, weights = sample(jacobian, ALL, columns), sample(jacobian, rows, ALL), {}
        for i in range(1, self._rich.domain.channels):
            by_x = (
                np.abs(np.nan_to_num(along[i, i], posinf=0.0)).mean(axis=1) + np.finfo(float).tiny
            )
            by_section = np.abs(np.nan_to_num(across[i, i] / by_x[rows, None], posinf=0.0)).mean(
                axis=0
            )
            weights[i] = by_x, by_section + np.finfo(float).eps
        return weights

    def _announce(self, space: Discretisation, remark: str) -> None:
        heading = f"round {self._number}, {space.unknowns:,} unknowns{remark}"
        self._team.monitor.progress = lambda text: self._say(f"{heading}; {text}")
        self._say(heading)


def refined_blindly(space: Discretisation) -> Discretisation:
    """Finer everywhere, and graded towards every side, where layers usually lie."""
    lines = [graded_to_the_ends(line) for line in lines_of(space)]
    return with_directions(space, lines if len(lines) > 1 else [*lines, space.section])
