"""The full solver at high degrees: no matrix, the same answer as with one, and on any ranks."""

import json

import numpy as np
import pytest
from mpi4py import MPI

import rbhmr_petsc as rb
from rbhmr_petsc.errors import OutOfMemory
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.fem.norms.physical import h1_seminorm
from rbhmr_petsc.linalg.sparse_lu import SparseLU
from rbhmr_petsc.methods.on_mesh import posed
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.solvers import full_newton
from rbhmr_petsc.solvers.nested import solve_full
from rbhmr_petsc.systems import matrix_free, separable
from rbhmr_petsc.systems.preconditioners import DIRECT, LOW_ORDER, SEPARABLE, Preconditioner

BAR = {"x": (0, 3), "y": (0, 1), "z": (0, 1), "source": 1}
CAPPED = [{"where": "x < 1", "dirichlet": 0}, {"neumann": 0.5, "at_most": 0.3}]
INSULATED = dict.fromkeys(["left", "right", "top", "bottom", "front", "back"], {"neumann": 0})
CASES = {
    "advection and a Robin wall": BAR
    | {"diffusivity": "1 + p^2", "reaction": "9*p_x", "boundary": {"top": {"neumann": "-4*p"}}},
    "parts and a cap": BAR | {"diffusivity": "exp(p)", "boundary": {"top": CAPPED}},
    "bent walls": BAR | {"y": (0, "1 + 0.3*sin(2*x)"), "diffusivity": "1 + p^2"},
    "a bar through insulation": BAR
    | {
        "diffusivity": "where(y < 0.5 and z < 0.5, 500, 1)",
        "boundary": {"left": {"neumann": "-20*p"}},
    },
    "a disc": BAR | {"section": "disc", "diffusivity": "1 + p^2", "reaction": "3*p_x"},
    "no Dirichlet side": BAR | {"diffusivity": 1, "source": "x - 1.5", "boundary": INSULATED},
    # Its mean over the section makes the preconditioner far too stiff everywhere else.
    "a strong local sink": BAR
    | {"diffusivity": 1, "reaction": "where(y < 0.5 and z < 0.5, 1e7, 0)*p"},
}


def assert_agrees_with_lu(case, comm, monkeypatch):
    form = WeakForm(rb.Problem(**CASES[case])._equation)
    mesh = (6, 2) if "disc" in case else (6, 2, 2)
    team = Team(comm)
    discretisation = posed(team, Discretisation.on_mesh(form, mesh, 4))
    ladder = [Preconditioner(SEPARABLE, 12), Preconditioner(LOW_ORDER)]
    monkeypatch.setattr(full_newton, "_UNKNOWNS_A_RANK", 1)
    monkeypatch.setattr(full_newton, "preconditioners", lambda *_: [*ladder])
    found = {
        tolerance: solve_full(team, discretisation, tolerance)[0] for tolerance in (1e-3, 1e-9)
    }
    ladder[:] = [Preconditioner(DIRECT)]
    truth = solve_full(team, discretisation, 1e-11)[0]
    for tolerance, p in found.items():
        error = h1_seminorm(discretisation, p - truth)
        assert error < 3 * tolerance * h1_seminorm(discretisation, truth), (case, tolerance)


@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_that_of_a_direct_solve(case, monkeypatch):
    assert_agrees_with_lu(case, MPI.COMM_SELF, monkeypatch)


def test_solves_on_a_section_too_large_for_its_eigenvectors(monkeypatch):
    used, true = [], separable.SectionSolves
    monkeypatch.setattr(separable, "SectionSolves", lambda *a: used.append(a) or true(*a))
    monkeypatch.setattr(separable, "_MULTIGRID_OPERATIONS", 1100)
    assert_agrees_with_lu("a bar through insulation", MPI.COMM_SELF, monkeypatch)
    assert used


@pytest.mark.slow
def test_the_same_on_three_ranks(launch):
    launch("-m", "mpi4py", __file__, ranks=3, timeout=300)


@pytest.mark.parametrize(
    ("degree", "options", "words"),
    [
        (3, [], ["type: bcgs", "type: python", "separable"]),
        (3, ["-reference_pc_type", "gamg"], ["type: python", "low-order", "type: gamg"]),
        (3, ["-reference_pc_type", "ilu"], ["type: ilu", "type: seqaij"]),
        (1, [], ["type: bcgs", "type: seqaij"]),
    ],
)
@pytest.mark.slow
def test_what_petsc_says_of_the_solver(run_cli, degree, options, words):
    flags = "--method", "reference", "--mesh", "10x6", "--degree", str(degree)
    text = run_cli("three-sources", *flags, "-reference_ksp_view", *options).stdout
    assert all(each in text for each in words)
    assert ("aij" in text) == (degree == 1 or bool(options))


def test_a_stiff_block_is_solved_to_rounding_without_a_matrix(monkeypatch):
    monkeypatch.delattr(full_newton, "AssembledSystem")
    problem = rb.Problem(**BAR, diffusivity="(1 + p^2)*(1 + 1e4*box(1, 2, 0.25, 0.5, 0.5, 0.75))")
    report = rb.solve(problem, mesh=(6, 4, 4), degree=5, method="reference").report
    assert report["error"]["estimate_rel"] < 1e-10 and abs(report["balance"]) < 1e-8


def test_a_matrix_that_is_not_definite_gets_an_lu():
    inverse = SparseLU(np.array([0, 2, 4]), np.array([0, 1, 0, 1]), np.array([1.0, 2, 2, 1]), True)
    np.testing.assert_allclose(inverse(np.array([[3.0, 1], [3, 2]])), [[1, 1], [1, 0]], atol=1e-14)


def test_multigrid_that_would_not_fit_ends_the_loop_with_the_last_round(monkeypatch):
    problem = rb.Problem(**BAR, diffusivity="1 + 1e3*box(1, 2, 0.4, 0.6, 0.2, 0.6)")
    monkeypatch.setattr(matrix_free, "fits", lambda team, needed: needed < 3e7)
    with pytest.raises(rb.SolverError, match="multigrid would need") as caught:
        rb.solve(problem, accuracy=1e-3, degree=3, method="reference")
    report = caught.value.solution.report
    assert not isinstance(caught.value, OutOfMemory) and 1e-3 < report["error"]["pde_rel"] < 0.2


@pytest.mark.slow
def test_a_run_under_a_memory_limit_saves_its_best_result(run_script):
    done = run_script(
        """
        import json, resource, rbhmr_petsc as rb
        rb.solve("duct-sources", accuracy=0.1)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 10**6,) * 2)
        try:
            rb.solve("duct-sources", accuracy=1e-5)
        except rb.SolverError as error:
            print(json.dumps([str(error), error.solution.report["h1_seminorm"]]))
        """
    )
    message, seminorm = json.loads(done.stdout)
    assert "memory" in message and seminorm == pytest.approx(0.4342027, rel=1e-3)


def test_an_accuracy_is_not_advised_where_one_was_asked():
    wall = [{"where": "y < 0.3", "neumann": 1}, {"neumann": "-p"}]
    problem = rb.Problem(**BAR, section="disc", diffusivity=1, boundary={"wall": wall})
    notes = [
        " ".join(rb.solve(problem, no_bound=True, **options).report["notes"])
        for options in ({"mesh": (4, 2)}, {"accuracy": 0.2, "degree": 2})
    ]
    assert all("ends inside a cell" in each for each in notes)
    assert ["ask for an accuracy" in each for each in notes] == [True, False]


if __name__ == "__main__":
    for each in CASES:
        with pytest.MonkeyPatch.context() as patch:
            assert_agrees_with_lu(each, MPI.COMM_WORLD, patch)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(separable, "_MULTIGRID_OPERATIONS", 1100)
        assert_agrees_with_lu("a bar through insulation", MPI.COMM_WORLD, patch)
