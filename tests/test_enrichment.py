"""The ways through the enrichment loop that small, plain problems do not take."""

import numpy as np
import pytest
from support import RECTANGLE, one_rank

import rbhmr_petsc as rb
from rbhmr_petsc.fem.adaptivity.sequence import thinned_sequence
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.methods.choices import choose
from rbhmr_petsc.methods.driver import run
from rbhmr_petsc.methods.enriched import hyper_reducer, search

SLANTED = "where(abs(y - 0.2 - 0.3*x) < 0.1 and abs(x - 1) < 0.6, 200, 1)"


def solved(problem, **options):
    """The report, and the lines of progress."""
    team, lines = one_rank(), []
    team.monitor.progress = lines.append
    return run(team, problem, choose(problem, compare=True, **options)).report, lines


@pytest.mark.parametrize("degree", [1, 3])
def test_the_section_is_refined_first_on_a_mesh_that_keeps_the_cells_at_a_jump(degree):
    problem = rb.Problem(**RECTANGLE, diffusivity=1, source="box(0.5, 2, 0.2, 0.4)")
    given = Discretisation.on_mesh(WeakForm(problem._equation), (4000, 1200), degree)
    first, thin, last = thinned_sequence(given)
    assert last is given and first.x is thin.x and thin.section is given.section
    assert first.section.size < given.section.size / 3 and thin.x.size < 200
    jump = np.searchsorted(thin.x.edges, 0.25 - 1e-9)
    assert thin.x.widths[jump - 1 : jump + 1] == pytest.approx(2 / 4000)


def test_a_full_solve_on_the_thinned_mesh_gives_the_modes(monkeypatch):
    monkeypatch.setattr(search, "modes_pay", lambda mesh, *_, **__: mesh.x.cells == 200)
    problem = rb.Problem.load("three-sources")
    report, lines = solved(problem, mesh=(200, 1000), tol=1e-3, no_bound=True)
    on_the_way = [line for line in lines if "x1000" in line and "200x" not in line]
    assert on_the_way and all(line.startswith("full solve") for line in on_the_way)
    assert not report["notes"] and report["comparison"]["h1_error_rel"] <= 1e-3


def test_the_modes_go_on_where_the_full_solver_does_not_fit(monkeypatch):
    problem = rb.Problem(**RECTANGLE, diffusivity=SLANTED, source="9*box(0.3, 0.9, 0.2, 0.6)")
    options = {"mesh": (120, 60), "tol": 1e-6, "no_bound": True}
    assert "full solver" in solved(problem, **options)[0]["notes"][0]
    monkeypatch.setattr(search, "full_solve_fits", lambda team, size: False)
    report, _ = solved(problem, **options)
    assert report["converged"] and not report["notes"]
    assert report["comparison"]["h1_error_rel"] <= 1e-6


def test_a_solution_that_the_exact_residual_disproves_is_never_delivered(monkeypatch):
    """Neither exact integrals nor the full solver can be afforded, so nothing can mend it."""
    monkeypatch.setattr(search, "full_solve_fits", lambda team, size: False)
    monkeypatch.setattr(hyper_reducer, "BEARABLE", 0)
    hidden = lambda x, y: 1 + 3e3 * ((abs(x - 0.7345) < 0.001) & (abs(y - 0.6123) < 0.001))  # noqa: E731
    with pytest.raises(rb.SolverError, match="too fine for exact integrals"):
        rb.solve(rb.Problem(**RECTANGLE, diffusivity="1 + p^2", source=hidden), mesh=(601, 333))
