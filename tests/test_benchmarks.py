"""The benchmark times what it says it does."""

import json

import pytest
from conftest import ROOT

import rbhmr_petsc as rb

BENCHMARKS = ROOT / "scripts" / "benchmarks"


def test_a_baseline_runs_its_own_package_even_from_inside_a_checkout(run_script, tmp_path):
    for folder in (tmp_path, tmp_path / "older"):
        (folder / "rbhmr_petsc").mkdir(parents=True)
        (folder / "rbhmr_petsc" / "__init__.py").touch()
        (folder / "rbhmr_petsc" / "run.py").write_text(f"print('[\"{folder.name}\"]')")
    run_script(f"""
        import sys
        from pathlib import Path
        sys.path.append({str(BENCHMARKS)!r})
        import launcher
        launcher._mpi = lambda ranks: [sys.executable]
        assert launcher.Launcher(60, Path("older").resolve()).solve(1).report == ["older"]
    """)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["duct", "soft-lens"])
def test_the_matrix_free_peer_and_the_reference_agree_on_one_mesh(
    name, run_script, run_cli, monkeypatch
):
    monkeypatch.syspath_prepend(BENCHMARKS)
    from peer_cases import CASES

    case, theirs = CASES[name], run_script(BENCHMARKS / "matrix_free_peer.py", name).stdout
    words = *case.problem, *case.mesh_options(), "--method", "reference", "--no-bound", "--json"
    ours, theirs = json.loads(run_cli(*words).stdout), json.loads(theirs)
    assert ours["unknowns"] == theirs["unknowns"]
    assert ours["h1_seminorm"] == pytest.approx(theirs["h1_seminorm"], rel=case.tolerance)


def test_the_bored_bar_has_its_area_and_its_sides(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    from bored_bar import write_bar

    path, count = write_bar(tmp_path / "bar", 1000)
    bar = rb.solve(path, mesh=(6, 1), method="reference", no_bound=True)
    assert count == 1024
    assert bar.integral(1) == pytest.approx(0.3 * (0.04**2 - 3.1416 * 0.008**2), rel=1e-3)
    assert bar.integral(1, "base") == pytest.approx(0.3 * 0.04)
    assert bar.integral(1, "bore") == pytest.approx(0.3 * 2 * 3.1416 * 0.008, rel=1e-3)
