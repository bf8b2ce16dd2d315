"""The hierarchical estimate: a solution measured against one that is two degrees higher."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...errors import NewtonFailure, SolverError
from ...fem.adaptivity.cell_errors import (
    Errors,
    cell_errors,
    diffusion_weights,
    l2_weights,
    metric_weights,
    relative_weights,
    total_energy,
)
from ...fem.adaptivity.refinement import halved_space
from ...fem.adaptivity.singularities import Singularities, Strongest
from ...fem.adaptivity.unseen.check import Unseen, unseen
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import STATE
from ...fem.functionals.flows import Flows, flows
from ...fem.functionals.integrals import Integral
from ...fem.functionals.seminorm import shared_seminorm
from ...fem.norms.physical import is_constant, l2_deviation, l2_norm, rounding_level
from ...fem.spaces.expansion import Expansion
from ...formulas.graph import ZERO, apply, substitute, variable
from ...solvers.nested import solve_full
from .. import on_mesh
from ..richer import richer_solution, tightened
from .budget import BUDGET, Task

_ROUNDINGS = 30  # rounding levels: an error that no refinement lowers
# An error with more than twice the energy of the best approximation's has another cause.
_POLLUTED = 2.0
_SHOWN = 0.25  # of a flow's error: what the budget expects the richer solution to show
_FAINT = 0.3  # a singularity's trace this small is lost in a single step's error
_KINK = 10  # the most error beside a law's oscillation, for which that still accounts
_HALVING_ALLOWANCE = 1.7  # halving shows 1/2 of the energy at a flux's jump, 3/4 at a source's
# Flows that are this far apart, and this small beside their terms, are those of a state of rest.
# Among the terms, p's level counts with a share, for its rounding errors.
_NO_DIGIT, _AT_REST, _LEVEL_SHARE = 0.1, 1e-9, 1e-3


class Estimate:
    """The error of `p` against the PDE, from the `richer` solution. All ranks agree on:

    seminorm   the richer solution's, or 0 if that is constant
    size       the same; or `in_l2`, as where the Dirichlet data jump, its distance from its mean
    best       the relative error of the best approximation in p's spaces
    parts      p's errors (2,), due to the x-mesh and to the section's
    floor      the relative error that rounding alone would give
    net_share  the largest flow over what flows both ways, once the flows are measured
    strongest  the worst singularity, if any is strong; the solves then need more `precision`

    `errors` are those of the cells, by direction, and `earlier` those on the mesh before.
    The richer solution is right to the relative `tolerance`. Unless it is to be `strict`, a small
    part of the estimate will do.
    """

    def __init__(
        self,
        task: Task,
        discretisation: Discretisation,
        p: Expansion,
        tolerance: float,
        earlier: list[Errors],
        strict: bool = False,
    ) -> None:
        self._task, self.discretisation, self.p = task, discretisation, p
        self._team, self.in_l2 = team, _ = task.team, task.jumps is not None
        self._tolerance, self._earlier, self._strict = tolerance, earlier, strict or self.in_l2
        x, section = discretisation.x, discretisation.section
        self._better: list[tuple[Discretisation, Expansion]] = []
        rich = discretisation.with_spaces(x.richer(), section.richer())
        self._singular = Singularities(rich, p)
        self.precision, self._least_shown = team.broadcast(self._singular.demands)
        self._strict |= self.precision < _FAINT
        self._energy = self._energy_from(rich)
        self.rich, self.richer = rich, richer = self._better[0]
        self.errors = self._errors_of(richer)
        seminorm, figures = shared_seminorm(team, rich, richer), np.zeros(4)
        if not is_constant(rich, richer, seminorm):
            size = l2_deviation(rich, richer) if self.in_l2 else seminorm
            floor = _ROUNDINGS * rounding_level(rich, richer) / seminorm
            figures = np.array([seminorm, size, np.sqrt(total_energy(self.errors)) / size, floor])
        self.seminorm, self.size, self.best, self.floor = map(float, team.broadcast(figures))
        self._seen = float(sum(each.seen.sum() for each in self.errors))
        beyond = total_energy(self.errors) - self._seen
        self.parts = self._split(
            self._energy + beyond * np.clip(self._energy / (self._seen or 1.0), 0, _POLLUTED)
        )
        require_finite(self.best + self.seminorm + self.error)
        self.best = min(self.best, self.error)  # on triangles it is that of an interpolant
        self.strongest = self._count_singularities() if self.precision < 1 and self.size else None
        self.unseen: Unseen | None = None
        self.net_share = 1.0

    @property
    def error(self) -> float:
        """The relative error of p."""
        return float(np.hypot(*self.parts) / (self.size or np.inf))

    def look_between_points(self, every_layer: bool) -> None:
        """Count in what the richer solution's Gauss points have missed.

        Without `every_layer`, one counts by its energy alone.
        """
        if self.unseen is not None:
            return
        team, rich, accuracy = self._team, self.rich, self._task.accuracy
        rough, least, blind = self._task.rough, BUDGET.solve * accuracy, not self._task.transform
        self.unseen = found = team.on_first(
            1, lambda _: unseen(rich, self.richer, rough, least, blind=blind)
        )
        if not self.size:  # p is constant, which is all wrong if anything drives it
            if team.broadcast(is_constant(rich, self.richer, np.sqrt(found.laws))):
                return
            self.size = self.seminorm = float(np.sqrt(found.laws))
        # Only gradients that far out matter, and then the layer's cell must be cut deeply.
        least = (BUDGET.solve * accuracy * self.seminorm) ** 2 / rich.x.length
        forced, added = every_layer * (accuracy * self.size / BUDGET.solve) ** 2, np.zeros(2)
        for axis, (errors, hidden) in enumerate(zip(self.errors, found.directions, strict=True)):
            laws, layers = hidden.laws, hidden.layers
            if self.in_l2:  # a layer's error stays in its cell, but that of a law spreads
                spacing, scale = hidden.spacing[:, None], (self.size / self.seminorm) ** 2
                laws, layers = scale * spacing * laws, scale * spacing**2 * layers
            energies = np.maximum(laws + layers, forced * (hidden.gradient > least))
            energies = np.fmin(energies, self.size**2)
            # At a steep law p has a kink, of whose energy two more degrees show about 1/K.
            kink = np.minimum(self.discretisation.degree * errors.seen, _KINK * laws.sum(axis=1))
            extra = np.fmax(
                np.maximum(energies.sum(axis=1), kink) - errors.energies + errors.seen, 0
            )
            start, inside, end = energies.T
            errors.add(extra, np.sign(end - start) * (np.abs(end - start) > inside))
            added[min(axis, 1)] += extra.sum()
        added = team.broadcast(added)
        self.parts = np.hypot(self.parts, np.sqrt(added))
        self.best = float(np.hypot(self.best, np.sqrt(added.sum()) / self.size))

    def count_in(self, unsolved: float) -> None:
        """The relative error of a solve that has stopped short, as Picard's method may."""
        self.parts = np.hypot(self.parts, self._split((unsolved * self.size) ** 2))

    def check_on_halved_mesh(self) -> None:
        """For data that jump inside cells: two Gauss rules on a cell can miss a jump alike."""
        energy = _HALVING_ALLOWANCE * self._energy_from(halved_space(self.discretisation))
        self.parts = np.maximum(self.parts, self._split(energy))

    def blame_pollution(self) -> None:
        """Add what exceeds the best approximation's error to the `errors` of the cells."""
        if self._team.broadcast(self._energy > _POLLUTED * self._seen):
            actual = self._errors_of(self.richer - self.p)
            for each, found in zip(self.errors, actual, strict=True):
                each.add(found.slope * (1 - self._seen / self._energy))

    def flow_error(self) -> float:
        """How far p's flows are from the richer ones, over the largest; 0 if nothing flows."""
        found = self.flows_of(self.discretisation, self.p)
        others = [self.flows_of(*each) for each in self._better]
        distance = float(np.abs(found.terms - [each.terms for each in others]).max())
        distance *= max(_SHOWN / self._least_shown, 1.0)
        distance += self.unseen.mass / 2 if self.unseen else 0.0
        net, largest = float(np.abs(others[0].terms).max()), others[0].largest
        if distance <= _NO_DIGIT * net:  # flows that nearly cancel need tighter solves
            self.net_share = min(net / (others[0].gross or net or 1.0), 1.0) if net else 1.0
            return distance / net if net else 0.0
        if distance > _NO_DIGIT * largest and self._may_rest:
            distance *= largest > _AT_REST * self._flow_scale()
        return distance / largest if largest else distance

    def flows_of(self, discretisation: Discretisation, p: Expansion) -> Flows:
        """The finite ones, of p or of a better solution."""
        transform, jumps = self._task.transform, self._task.jumps
        found = flows(self._team, *(transform.origin(p) if transform else (discretisation, p)))
        return found.without(jumps.infinite) if jumps else found

    def energy_errors(self) -> list[Errors]:
        """The cells' errors in the energy norm, on which the flows depend."""
        if self.in_l2 or (self.unseen and self.unseen.laws > self._energy / 2):
            return self.errors
        weights = diffusion_weights(self.rich, self.richer)
        return cell_errors(self.discretisation, self.rich, self.richer, weights)

    def relative_errors(self, least: float) -> list[Errors]:
        """Those beside the solution's own slopes, on which a small output depends."""
        weights = relative_weights(self.rich, self.richer, least)
        return cell_errors(self.discretisation, self.rich, self.richer, weights)

    def _count_singularities(self) -> Strongest:
        singular = self._singular
        energies = self._team.broadcast(singular.energies(self.richer))
        energies *= self.size**2 / (
            self.seminorm**2 + energies.sum()
        )  # the seminorm lacks them too
        singular.blame(self.errors, energies)
        self.parts = np.hypot(self.parts, self._split(energies.sum()))
        self.best = float(np.hypot(self.best, np.sqrt(energies.sum()) / self.size))
        return self._team.broadcast(singular.strongest(energies / self.size**2))

    @property
    def _may_rest(self) -> bool:
        """A slope drives a flux, unless another term can cancel it, as gravity does in a soil."""
        fluxes, flat = self.rich.form.written.operator.formulas, dict.fromkeys(STATE[1:], ZERO)
        return not self.seminorm or any(
            substitute(fluxes[i], flat) is not ZERO for i in fluxes if i
        )

    def _flow_scale(self) -> float:
        """About the flow that p's slopes would drive, were nothing to cancel them."""
        rich, total = self.rich, ZERO
        for i, extent in enumerate([rich.x.length, *[1.0] * rich.section.dimension], 1):
            level = apply("abs", variable(STATE[0])) * (_LEVEL_SHARE / extent)
            slope = apply("abs", variable(STATE[i])) + level
            total += apply("abs", rich.form.jacobian.formulas[i, i]) * slope / extent
        return Integral(self.richer, None, self._team).of({0: total})[0]

    def _energy_from(self, rich: Discretisation) -> float:
        """p's squared distance from the solution in better spaces, which is kept."""
        team, p, rich = self._team, self.p, on_mesh.posed(self._team, rich, first=False)
        if transform := self._task.transform:
            found = transform.solve(team, rich, self._tolerance, p)
            distance = shared_seminorm(team, rich, found - p)
        else:
            found, distance = self._solved(rich)
        self._better.append((rich, found))
        return (team.broadcast(l2_norm(rich, found - p)) if self.in_l2 else distance) ** 2

    def _solved(self, rich: Discretisation) -> tuple[Expansion, float]:
        team, p = self._team, self.p
        try:
            with team.together():
                return richer_solution(
                    team, rich, p, self._tolerance, self._task.options.seed, not self._strict
                )
        except NewtonFailure:  # p is too far off for Newton's method alone
            if rich.form.equation.steep:  # then a finer mesh is the cure
                raise
            tolerance = tightened(team, rich, p, self._tolerance) or self._tolerance
            found = solve_full(team, rich, tolerance, p, self._task.exhaustive)[0]
            return found, shared_seminorm(team, rich, found - p)

    def _split(self, energy: float) -> Array:
        along = self.errors[0].energies.sum() / (total_energy(self.errors) or 1.0)
        shares = np.array([along, max(1 - along, 0.0)]) * bool(self.seminorm)
        return self._team.broadcast(np.sqrt(energy * shares))

    def _errors_of(self, p: Expansion) -> list[Errors]:
        weights = (l2_weights if self.in_l2 else metric_weights)(self.rich)
        return cell_errors(self.discretisation, self.rich, p, weights, self._earlier)


def require_finite(error: float) -> float:
    """Any comparison with a NaN is false, so it could pass for a small error."""
    if not np.isfinite(error):
        raise SolverError("the error cannot be estimated, since it is not finite")
    return error
