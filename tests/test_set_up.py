"""scripts/run in a copy of the checkout, with stand-ins for the tools that install things."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT, clean_environment

SHOWN = (ROOT / "rbhmr_petsc/problem/examples/bratu.toml").read_text()


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "a checkout"
    for name in ("scripts", "rbhmr_petsc"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", copy)
    for name in ("apt-get", "dpkg", "sudo", "mamba"):
        stand_in(tmp_path / name, f'echo {name} "$@"; exit 1')
    return copy


def stand_in(path, code):
    path.write_text(f"#!/bin/sh\n{code}\n")
    path.chmod(0o755)


def run(checkout, program="scripts/run", status=0):
    """What the call says on standard error."""
    tools = checkout.parent
    environment = clean_environment({
        "PYTHON": sys.executable, "RANKS": "2", "PIP_NO_INDEX": "1",
        "PATH": f"{tools}:{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(filter(None, [str(tools), os.environ.get("PYTHONPATH")])),
    })  # fmt: skip
    done = subprocess.run(
        [checkout / program, "--show", "bratu"], cwd=tools, env=environment,
        capture_output=True, text=True, timeout=120,
    )  # fmt: skip
    assert (done.returncode, done.stdout) == (status, "" if status else SHOWN), done.stderr
    return done.stderr


def test_set_up_happens_once_and_recovers(checkout):
    (checkout / ".venv").mkdir()
    (checkout / ".venv" / "precious").touch()
    assert "Setting up" in run(checkout)
    assert len(list(checkout.glob(".venv.old-*/precious"))) == 1
    assert run(checkout) == run(checkout, ".venv/bin/rbhmr") == ""
    shutil.rmtree(checkout / ".venv" / "lib")
    (checkout / ".venv" / ".ready-run").unlink()
    assert "Setting up" in run(checkout)


def test_without_petsc_it_tries_apt_then_conda_then_explains(checkout, tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError")
    stand_in(tmp_path / "id", "echo 1000")
    stand_in(tmp_path / "sudo", 'echo as root; exec "$@"')
    said = run(checkout, status=2)
    steps = ["as root", "install -y", "mamba env create", "error: found no Python"]
    assert [said.index(step) for step in steps] == sorted(map(said.index, steps))

    stand_in(tmp_path / "apt-get", "rm -f mpi4py.py")
    assert "Using the PETSc of" in run(checkout)
