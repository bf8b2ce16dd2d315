"""The command line from end to end: streams, exit statuses and files."""

import csv
import json

import pytest

import rbhmr_petsc as rb
from rbhmr_petsc.runtime.launcher import skip_network_probes

SMALL = ("--mesh", "20x10")


def test_help_and_import_start_nothing(run_script):
    done = run_script("""
        import sys
        import rbhmr_petsc as rb
        from rbhmr_petsc.run import main
        assert [main([word]) for word in ("--help", "--list", "--show=bratu")] == [0, 0, 0]
        assert main(["--oops"]) == 2
        rb.solve, rb.load
        assert not {"mpi4py", "petsc4py", "sympy", "matplotlib", "scipy"} & set(sys.modules)
    """)
    assert "--sweep" in done.stdout and "wavy-channel" in done.stdout and "lam = 6" in done.stdout


def test_help_prints_once(run_cli):
    assert run_cli("--help", ranks=2).stdout.count("usage:") == 1


@pytest.mark.slow
def test_the_inf_sup_solver_takes_the_options_of_an_svd(run_cli):
    assert "infsup_ solve" in run_cli("bratu", "--mesh", "12x12", "-infsup_svd_monitor").stdout


def test_json_is_alone_on_standard_output(run_cli, tmp_path):
    petsc = ("-ksp_type", "gmres", "-snes_view", "-log_view", "-snes_monitor")
    done = run_cli(*petsc, "smooth", *SMALL, "--json", "--compare", ranks=2)
    report, out = json.loads(done.stdout), tmp_path / "results" / "smooth"
    assert (report["problem"], report["mesh"], report["ranks"]) == ("smooth", [20, 10], 2)
    assert report["converged"] and report["comparison"]["h1_error_rel"] <= 1e-4
    assert report == json.loads((out / "report.json").read_text()) == rb.load(out).report
    assert report["seconds"]["output"] > 0
    for expected in ("SNES Function norm", "type: gmres", "rbhmr output"):
        assert expected in done.stderr


@pytest.mark.slow
def test_a_failure_keeps_the_earlier_solution_and_writes_its_report(run_cli, tmp_path):
    done = run_cli("bratu", *SMALL, "--out", "out")
    assert "bratu: enriched method, 20x10 cells, 1 rank\n" in done.stdout
    done = run_cli("bratu", *SMALL, "--set", "lam=10", "--out", "out", ranks=2, status=1)
    assert done.stderr.count("error:") == 1 and "Traceback" not in done.stderr
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert report["converged"] is False and "earlier run" in report["notes"][-1]
    assert rb.load(tmp_path / "out").report["converged"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--msh", "4x4"], "did you mean '--mesh'"),
        (["-snes_monitor", "smoth"], "did you mean 'smooth'"),
        ([*SMALL, "-ksp_type", "nonsense"], "PETSc refused"),
        (["-options_file", "missing"], "there is no file 'missing'"),
        (["-log_view", ":missing/log.txt"], "cannot write to"),
    ],
)
def test_bad_input_is_reported_once(run_cli, tmp_path, words, message):
    done = run_cli("--json", *words, ranks=2, status=2)
    assert done.stderr.count(message) == 1 and "Traceback" not in done.stderr
    assert done.stdout == "" and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("sys.modules['petsc4py'] = None", "conda install"),
        ("sys.modules['mpi4py'] = None", "conda install"),
        ("from petsc4py import PETSc; PETSc.ScalarType = numpy.complex128", "real double"),
    ],
)
def test_a_missing_or_unfit_petsc_is_explained(launch, sabotage, message):
    code = f"import numpy, sys; {sabotage}; from rbhmr_petsc.run import main; sys.exit(main([]))"
    done = launch("-c", code, status=2)
    assert message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_sweep_keeps_the_points_around_a_failure(run_cli, tmp_path):
    done = run_cli("bratu", *SMALL, "--sweep", "lam=9:1:3", "--json", ranks=2, status=1)
    reports, out = json.loads(done.stdout), tmp_path / "results" / "bratu"
    assert [report["converged"] for report in reports] == [False, True, True]
    assert "1 of 3 points failed, the first at lam = 9" in done.stderr
    assert json.loads((out / "report.json").read_text()) == reports
    rows = list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))
    assert [float(row["lam"]) for row in rows] == [9, 5, 1] and rows[0]["max"] == ""
    # The peak of Bratu's solution on the unit square at λ = 1 is 0.0781.
    assert rb.load(out / rows[2]["folder"])(0.5, 0.5) == pytest.approx(0.0781, rel=0.01)
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("launched", "settings"),
    [
        ({}, {"OMPI_MCA_pml": "ob1", "OMPI_MCA_ess_singleton_isolated": "1"}),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, {"OMPI_MCA_pml": "ob1"}),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, {}),
        (
            {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2", "OMPI_MCA_pml": "ucx"},
            {},
        ),
        ({"SLURM_STEP_NUM_TASKS": "64"}, {}),
    ],
)
def test_only_a_job_on_one_machine_skips_the_networks(monkeypatch, launched, settings):
    environment = dict(launched)
    monkeypatch.setattr("os.environ", environment)
    skip_network_probes()
    assert environment == launched | settings
