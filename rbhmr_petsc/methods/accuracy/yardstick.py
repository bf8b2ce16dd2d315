"""A solution two degrees higher on the same mesh, by which a mesh and its answer are measured.

This *yardstick* is what hp-adaptivity calls the reference solution. Here that name is taken by the
full solution on the mesh itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...bases.compression import Compression
from ...errors import SolverError
from ...fem.adaptivity.cell_errors import (
    Errors,
    cell_errors,
    diffusion_weights,
    metric_weights,
    total_energy,
)
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import STATE
from ...fem.functionals.flows import flows
from ...fem.functionals.integrals import Integral
from ...fem.norms.physical import h1_seminorm, is_constant, rounding_level
from ...fem.spaces.expansion import Expansion
from ...formulas.graph import ZERO, apply, variable
from ...runtime.team import Team
from ...solvers.nested import solve_full
from ...solvers.newton import NewtonFailure
from .. import on_mesh
from ..diagnosis import explained
from ..enriched.goals import Within
from ..enriched.search import Search
from ..options import Options

# Of the mesh's error: what the yardstick's own aims at, and the most with which it can measure.
_AIM, _MOST_NOISE = 1 / 3, 0.55
_LEAST_ERROR = 1 / 2  # of the accuracy: a smaller error of the mesh need not be known as well
_TRIMMED = 1 / 5  # of the yardstick's error: what dropping its idle modes may add
_ROUNDINGS = 30  # rounding levels: an error that no refinement lowers
# An error with more than twice the energy of the best approximation's has another cause.
_POLLUTED = 2.0
_HALVING_ALLOWANCE = 1.7  # halving shows 1/2 of the energy at a flux's jump, 3/4 at a source's
# Flows that are this far apart, and this small beside their terms, are those of a state of rest.
# Among the terms, p's level counts with a share, for its rounding errors.
_NO_DIGIT, _AT_REST, _LEVEL_SHARE = 0.1, 1e-9, 1e-3


class Yardstick:
    """The solution `p` in the space richer than the mesh, from the yardstick `before` if any.

    `expected` is a forecast of the estimate, and `care` tightens the solve. All ranks agree on:

    seminorm   |p|₁, or 0 if p is constant
    estimate   the relative error against the PDE of the best approximation in `discretisation`
    floor      the estimate that rounding errors alone would give
    errors     the cells' errors, by direction; each rank has its own copy
    """

    p: Expansion
    errors: list[Errors]
    estimate: float

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        options: Options,
        expected: float,
        care: float,
        before: Yardstick | None,
    ) -> None:
        self._earlier: list[Errors] = before.errors if before else []
        options = replace(options, start=before.p, basis=None) if before else options
        assert options.accuracy is not None
        self._team, self._care, self._least = team, care, _LEAST_ERROR * options.accuracy
        self._discretisation = on_mesh.posed(team, discretisation, first=before is None)
        richer = discretisation.with_spaces(
            discretisation.x.richer(), discretisation.section.richer()
        )
        self._rich = on_mesh.posed(team, richer, first=False)
        self._second: list[tuple[Discretisation, Expansion]] = []
        self._weights = metric_weights(self._rich)
        if self._solve(options, expected) > _MOST_NOISE * care * max(self.estimate, self._least):
            self._solve(replace(options, start=self.p, basis=None), self.estimate)

    def add_second(self, finer: Discretisation, options: Options) -> None:
        """Measure by a solution on a `finer` mesh too, for data that jump inside cells.

        Two Gauss rules on the same cell can miss such a jump alike.
        """
        finer = on_mesh.posed(self._team, finer, first=False)
        options = replace(options, start=self.p)
        self._second = [(finer, self._solution(finer, options, self._tolerance(self.estimate))[0])]

    def distance(self, p: Expansion) -> Array:
        """The H¹ errors (2,) of p against the PDE: due to the x-mesh, and to the section's.

        What exceeds the best approximation's error is added to the `errors` of the cells.
        """
        if not self.seminorm:
            return np.zeros(2)
        difference, errors = self.p - p, self.errors
        seen = _seen(errors)
        energy, unseen = h1_seminorm(self._rich, difference) ** 2, total_energy(errors) - seen
        if self._team.broadcast(energy > _POLLUTED * seen):
            for each, actual in zip(errors, self._errors_of(difference), strict=True):
                each.add(actual.slope * (1 - seen / energy))
        energy += unseen * np.clip(energy / (seen or 1.0), 0, _POLLUTED)
        for finer, second in self._second:
            energy = np.maximum(energy, _HALVING_ALLOWANCE * h1_seminorm(finer, second - p) ** 2)
        along = errors[0].energies.sum() / (total_energy(errors) or 1.0)
        return self._team.broadcast(np.sqrt(energy * np.array([along, max(1 - along, 0.0)])))

    def flow_error(self, p: Expansion) -> float:
        """How far p's flows are from the yardstick's, over the largest; 0 if nothing flows."""
        found, true = (
            flows(self._team, self._discretisation, p),
            flows(self._team, self._rich, self.p),
        )
        others = [true, *(flows(self._team, *each) for each in self._second)]
        distance = float(np.abs(found.terms - [each.terms for each in others]).max())
        if distance > _NO_DIGIT * true.largest and true.largest <= _AT_REST * self._flow_scale():
            return 0.0
        return distance / true.largest if true.largest else distance

    def energy_errors(self) -> list[Errors]:
        """The cells' errors in the energy norm, on which the flows depend."""
        return cell_errors(
            self._discretisation, self._rich, self.p, diffusion_weights(self._rich, self.p)
        )

    def _flow_scale(self) -> float:
        """About the flow that p's slopes would drive, were nothing to cancel them."""
        rich, total = self._rich, ZERO
        for i, extent in enumerate([rich.x.length, *[1.0] * rich.section.dimension], 1):
            level = apply("abs", variable(STATE[0])) * (_LEVEL_SHARE / extent)
            slope = apply("abs", variable(STATE[i])) + level
            total += apply("abs", rich.form.jacobian.formulas[i, i]) * slope / extent
        return Integral(self.p, None, self._team).of({0: total})[0]

    def _solve(self, options: Options, expected: float) -> float:
        """Solve and measure. Returns the solve's own relative error."""
        self.p, noise = self._solution(self._rich, options, self._tolerance(expected))
        rich, self.errors = self._rich, self._errors_of(self.p)
        seminorm, figures = h1_seminorm(rich, self.p), np.zeros(3)
        if not is_constant(rich, self.p, seminorm):
            sizes = np.sqrt(total_energy(self.errors)), _ROUNDINGS * rounding_level(rich, self.p)
            figures = np.r_[seminorm, np.divide(sizes, seminorm)]
        self.seminorm, self.estimate, self.floor = map(float, self._team.broadcast(figures))
        if not np.isfinite(self.estimate + self.seminorm):
            raise SolverError("the error cannot be estimated, since it is not finite")
        return noise if noise > self.floor and self.seminorm else 0.0

    def _solution(
        self, discretisation: Discretisation, options: Options, tol: float
    ) -> tuple[Expansion, float]:
        team, goal = self._team, _Measuring(tol, self._target)
        try:
            with team.together():
                if not options.traits.enriches:
                    return solve_full(team, discretisation, tol, options.start)[0], tol
                state = Search(team, discretisation, goal, replace(options, tol=tol)).run(
                    options.basis
                )
        except NewtonFailure as failure:
            raise explained(failure) from None
        p = state.compression.within(_TRIMMED * min(state.error, tol * state.seminorm))
        return p, state.error / (state.seminorm or 1.0)

    def _tolerance(self, estimate: float) -> float:
        return _AIM * self._care * min(max(self._least, estimate), 1.0)

    def _target(self, p: Expansion, seminorm: float) -> float | None:
        if p.spaces != (self._rich.x, self._rich.section) or not seminorm:
            return None
        # Not the whole estimate: it magnifies the noise of too few modes, which would then stay.
        return seminorm * self._tolerance(np.sqrt(_seen(self._errors_of(p))) / seminorm)

    def _errors_of(self, p: Expansion) -> list[Errors]:
        return cell_errors(self._discretisation, self._rich, p, self._weights, self._earlier)


def _seen(errors: list[Errors]) -> float:
    return float(sum(each.seen.sum() for each in errors))


@dataclass(frozen=True)
class _Measuring(Within):
    """Enough modes to measure the mesh's error. `tol` holds where that is not yet `known`."""

    known: Callable[[Expansion, float], float | None]

    def target(self, compression: Compression, seminorm: float) -> float:
        return self.known(compression.expansion, seminorm) or super().target(compression, seminorm)
