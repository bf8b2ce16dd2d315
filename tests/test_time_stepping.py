"""PETSc's TS on the reduced, the assembled and the matrix-free system."""

import numpy as np
import pytest
from mpi4py import MPI
from support import INSULATED, SIDES, everything, one_rank, random_function, space_of
from test_hard_problems import SOILS, column, slow_unless

import rbhmr_petsc as rb
from rbhmr_petsc.errors import NewtonFailure
from rbhmr_petsc.fem.forms.hyper_reduction import Rule
from rbhmr_petsc.fem.norms.physical import h1_seminorm
from rbhmr_petsc.runtime.petsc_objects import Scope
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.solvers.full_newton import full_newton
from rbhmr_petsc.solvers.nested import solve_full
from rbhmr_petsc.solvers.time_stepping import TimeStepper
from rbhmr_petsc.systems import reduced_region
from rbhmr_petsc.systems.assembled import AssembledSystem
from rbhmr_petsc.systems.matrix_free import MatrixFreeSystem
from rbhmr_petsc.systems.preconditioners import DIRECT, LOW_ORDER, SEPARABLE, Preconditioner
from rbhmr_petsc.systems.reduced import ReducedSystem

KINDS = ["reduced", DIRECT, SEPARABLE, LOW_ORDER]
ORDERS = {"beuler": 1, "cn": 2, "bdf": 2}


def system_of(kind, team, scope, space, p):
    """The system, and this rank's rows of p's unknowns."""
    if kind == "reduced":
        system = ReducedSystem(team, scope, space, p.modes, Rule.exact(space.section))
        return system, p.coefficients[space.x.free][system.strip.unknowns]
    choice = Preconditioner(kind)
    system = (MatrixFreeSystem if choice.is_matrix_free else AssembledSystem)(
        team, scope, space, p, choice
    )
    return system, system.unknowns_of(p)


def decay_error(kind, method, steps, comm=MPI.COMM_SELF, **more):
    """Of p = 3 + x + exp(−λt) sin(πx/2) sin(2πy), and in 3D times sin(πz), at λt = 1."""
    sides = {side: {"dirichlet": "3 + x"} for side in (*SIDES, *["front", "back"] * len(more))}
    problem = rb.Problem(x=(0, 2), y=(0, 0.5), diffusivity=0.3, boundary=sides, **more)
    space = space_of(problem, *(6, 2, 2)[: 2 + len(more)], degree=5)
    across = np.prod(np.sin(np.pi * np.array(space.section.node_fractions)), axis=0)
    p = space.lifting.with_modes(np.sin(np.pi * space.x.nodes / 2)[:, None], across[:, None])
    end = 1 / (0.3 * np.pi**2 * (1 / 4 + 4 + len(more)))
    with Scope() as scope:
        system, rows = system_of(kind, Team(comm), scope, space, p)
        x = system.vector(rows)
        TimeStepper(system, end / steps, 1e-9, method).advance(x, end)
        return system.team.max(np.abs(system.rows(x) - rows / np.e).max())


@pytest.mark.parametrize("method", slow_unless(["beuler", "cn"], ORDERS))
@pytest.mark.parametrize("kind", KINDS)
def test_a_mode_of_the_heat_equation_decays_at_the_stepper_s_order(
    kind, method, comm=MPI.COMM_SELF
):
    steps = 32 if method == "bdf" else 8  # on few steps its start cancels a part of its error
    coarse, fine = (decay_error(kind, method, n, comm) for n in (steps, 2 * steps))
    assert np.log2(coarse / fine) == pytest.approx(ORDERS[method], abs=0.2)
    assert fine < 0.2 / (2 * steps) ** ORDERS[method]


@pytest.mark.parametrize("kind", ["reduced", SEPARABLE])
def test_implicit_euler_steps_in_a_box_are_those_of_the_mode(kind):
    error = decay_error(kind, "beuler", 2, z=(0, 1))
    assert error == pytest.approx(1 / 1.5**2 - 1 / np.e, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_shifted_jacobian_is_the_derivative_of_storage_and_residual(kind, monkeypatch):
    monkeypatch.setattr(reduced_region, "_RANK_TOLERANCE", 0.0)  # no compression of coefficients
    space = space_of(everything(("left", "top")), 4, 3, degree=2)
    with Scope() as scope:
        system, rows = system_of(
            kind, one_rank(), scope, space, random_function(space, 3, size=0.02)
        )
        direction, product = np.random.default_rng(1).normal(size=rows.shape), system.vector()
        ahead, behind = (
            system.local_rows(system.vector(rows + h * direction)) for h in (1e-6, -1e-6)
        )
        for shift in (300.0, 7.0, 0.0):
            system.set_shift(shift)
            system.linearise(system.vector(rows))
            system.matrix.mult(system.vector(direction), product)
            first, second = (shift * system.stored(u) + system.residual(u) for u in (ahead, behind))
            expected = (first - second) / 2e-6
            assert system.rows(product) == pytest.approx(expected, abs=1e-7 * abs(expected).max())


def test_the_storage_is_the_integral_of_p_between_curved_walls():
    problem = rb.Problem(
        x=(0, 2), y=(0, "1 + x^2"), diffusivity=1, reaction="p", boundary=INSULATED
    )
    space = space_of(problem, 3, 2, degree=2)
    p = space.lifting.with_modes(space.x.nodes[:, None], np.ones((space.section.size, 1)))
    for kind in KINDS[:3]:
        with Scope() as scope:
            system, rows = system_of(kind, one_rank(), scope, space, p)
            assert system.stored(system.local_rows(system.vector(rows))).sum() == pytest.approx(6)


def test_a_blow_up_ends_as_a_failure_near_its_time():
    """p′ = exp(p) from 0 has no solution beyond t = 1."""
    problem = rb.Problem(x=(0, 1), y=(0, 1), diffusivity=1, reaction="-exp(p)", boundary=INSULATED)
    space = space_of(problem, 2, 2)
    with Scope() as scope:
        system, rows = system_of(DIRECT, one_rank(), scope, space, space.lifting)
        stepper = TimeStepper(system, 0.02, 1e-8, most_failures=3)
        with pytest.raises(NewtonFailure):
            stepper.advance(system.vector(rows), 2.0)
        assert 0.9 < stepper.ts.getTime() < 1


def test_pseudo_time_solves_a_dry_soil_that_newton_s_method_cannot():
    team, space = one_rank(), space_of(column(SOILS["loam"], {"dirichlet": -1000}), 24, 2)
    with pytest.raises(NewtonFailure):
        full_newton(team, space, space.lifting, 1e-8)
    found = full_newton(team, space, space.lifting, 1e-8, pseudo_time=True).p
    by_continuation, _ = solve_full(team, space, 1e-8)
    assert h1_seminorm(space, found - by_continuation) < 1e-6 * h1_seminorm(space, found)


@pytest.mark.slow
def test_time_steps_on_three_ranks(launch):
    launch("-m", "mpi4py", __file__, ranks=3)


if __name__ == "__main__":
    for each in KINDS:
        test_a_mode_of_the_heat_equation_decays_at_the_stepper_s_order(each, "cn", MPI.COMM_WORLD)
