"""Full solves from a poor start: a sequence of meshes, then damping, then continuation."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..bases.compression import factorise
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import h1_seminorm, magnitude
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from .active_set import solve_constrained
from .continuation import solve_patiently
from .full import FullSystem
from .multigrid import preconditioners
from .newton import LinearFailure, Newton, NewtonFailure
from .start import starting_guess
from .system import CELLS_A_RANK

# Intervals along x and each way across, by the section's dimension.
_COARSE_CELLS = {1: ((24, 24), (80, 80), (320, 320)), 2: ((24, 8), (48, 16), (96, 32))}
_UNKNOWNS_A_RANK = 1000
_PATIENT_CELLS = 12_000
_DIRECT_CELLS = {1: 1_500_000, 2: 30_000}
_START_TOLERANCE = 1e-4


def coarse_solution(team: Team, space: Discretisation) -> tuple[Discretisation, Expansion]:
    """The smallest of a few meshes on which Newton converges, and its full solution.

    Raises NewtonFailure.
    """
    meshes = {
        (each.x.size, each.section.size): each
        for each in (space.capped(*n) for n in _COARSE_CELLS[space.section.dimension])
    }
    *smaller, largest = meshes.values()
    for coarse in smaller:
        with suppress(NewtonFailure):
            return coarse, _from_scratch(team, coarse, _START_TOLERANCE)[0]
    return largest, _from_scratch(team, largest, _START_TOLERANCE)[0]


def changes_branch(team: Team, space: Discretisation, start: Expansion) -> bool:
    """Whether, on a small mesh, `start` leads Newton to another solution than the usual one."""
    coarse, own = coarse_solution(team, space)
    other, _ = _newton(
        team, coarse, coarse.interpolate_and_lift(start), _START_TOLERANCE, patient=False
    )
    distance = h1_seminorm(coarse, other - own)
    return team.broadcast(distance > 1e-2 * h1_seminorm(coarse, own) + 1e-9 * magnitude(own))


def solve_full(
    team: Team, space: Discretisation, tolerance: float, start: Expansion | None = None
) -> tuple[Expansion, float]:
    """The full solution and its estimated relative error. Raises NewtonFailure."""
    counts = space.x.size - 1, round(space.section.size ** (1 / space.section.dimension)) - 1
    least = _COARSE_CELLS[space.section.dimension][0]
    coarser = space.capped(*map(max, (n // 4 for n in counts), least))
    if start is None and max(np.divide(counts, least)) > 2 and coarser.size < space.size:
        try:
            start = solve_full(team, coarser, _START_TOLERANCE)[0]
        except NewtonFailure:
            if coarser.size > _PATIENT_CELLS:
                raise
    if start is None:
        return _from_scratch(team, space, tolerance)
    try:  # a solution nearby makes continuation worth its price
        return _newton(
            team,
            space,
            space.interpolate_and_lift(start),
            tolerance,
            space.size <= _DIRECT_CELLS[space.section.dimension],
        )
    except NewtonFailure:
        return _from_scratch(team, space, tolerance)


def _from_scratch(team: Team, space: Discretisation, tolerance: float) -> tuple[Expansion, float]:
    start = team.on_first(1, lambda one: starting_guess(one, space))
    patient = space.size <= _PATIENT_CELLS
    try:
        return _newton(team, space, start, tolerance, patient)
    except NewtonFailure:
        if space.form.equation.initial is not None:
            with suppress(NewtonFailure):  # `initial` may be the worse start
                return _newton(team, space, space.lifting, tolerance, patient)
        raise


def _newton(
    team: Team, space: Discretisation, start: Expansion, tolerance: float, patient: bool
) -> tuple[Expansion, float]:
    limits, accuracy = space.constraints, 0.0
    if limits is None:
        return _held_newton(team, space, start, tolerance, patient)

    def solve(p: Expansion, held: Array, patient: bool) -> Expansion:
        nonlocal accuracy
        p, accuracy = _held_newton(team, space, limits.imposed(p, held), tolerance, patient, held)
        return limits.imposed(p, held)  # the factors keep the held values to the tolerance only

    return solve_constrained(team, space, start, solve, tolerance, patient), accuracy


def _held_newton(
    team: Team, space: Discretisation, start: Expansion, tolerance: float, patient: bool,
    held: Array | None = None,
) -> tuple[Expansion, float]:  # fmt: skip
    unknowns = space.unknowns
    if not unknowns:
        return space.lifting, 0.0
    team.monitor.progress(f"full solve on {space.label}")

    def attempt(few: Team, preconditioner: str, patient: bool) -> tuple[Expansion, float]:
        with Scope() as scope:
            system = FullSystem(few, scope, space, start, preconditioner, held)
            x = system.vector(system.unknowns_of(start))
            newton = Newton(system, tolerance)
            solve_patiently(newton, x) if patient else newton.solve(x)
            rows, (scale, noise) = system.rows(x), system.scales(x)
        p = factorise(
            few, space, rows, max(tolerance, min(newton.accuracy, 1e-8)) * scale + 4 * noise
        )
        size = h1_seminorm(space, p)
        return p, float(np.hypot(newton.accuracy, tolerance) * scale / size) if size else 0.0

    def work(few: Team) -> tuple[Expansion, float]:
        choices = preconditioners(space)[
            : None if space.size <= _DIRECT_CELLS[space.section.dimension] else -1
        ]
        for choice in choices:
            try:
                return attempt(few, choice, patient=False)
            except NewtonFailure as error:
                if isinstance(error, LinearFailure) and choice != choices[-1]:
                    continue
                if not patient:
                    raise
                break
        return attempt(few, "lu" if space.size <= _PATIENT_CELLS else choices[0], patient=True)

    return team.on_first(min(space.x.cells // CELLS_A_RANK, unknowns // _UNKNOWNS_A_RANK), work)
