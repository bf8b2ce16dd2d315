"""scripts/run in a copy of the checkout, with stand-ins for the tools that install things."""

import os
import runpy
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT, clean_environment

FIND_PETSC = runpy.run_path(str(ROOT / "scripts/find_petsc.py"))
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
    environment = clean_environment(
        {
            "PYTHON": sys.executable,
            "RANKS": "2",
            "PIP_NO_INDEX": "1",
            "PATH": f"{tools}:{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(tools), os.environ.get("PYTHONPATH")])),
        }
    )
    done = subprocess.run(
        [checkout / program, "--show", "bratu"],
        cwd=tools,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stdout) == (status, "" if status else SHOWN), done.stderr
    return done.stderr


@pytest.mark.slow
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


def test_petsc_and_slepc_come_from_one_build(tmp_path):
    def install(library, build):
        folder = tmp_path / f"{library}dir/{library}{build}/x86_64-real/lib/python3/dist-packages"
        (folder / f"{library}4py").mkdir(parents=True)
        return str(folder)

    def found():
        return FIND_PETSC["debian_pair"](str(tmp_path))

    wide_petsc, narrow_slepc = install("petsc", "64-3.18"), install("slepc", "3.18")
    assert found() == []
    narrow_petsc = install("petsc", "3.18")
    assert found() == [narrow_petsc, narrow_slepc]
    wide_slepc = install("slepc", "64-3.18")
    install("petsc", "3.9"), install("slepc", "3.9"), install("petsc", "3.22")
    assert found() == [narrow_petsc, narrow_slepc]
    shutil.rmtree(narrow_slepc)
    assert found() == [wide_petsc, wide_slepc]


def test_the_launcher_is_that_of_petscs_mpi(tmp_path):
    stand_in(tmp_path / "mpiexec", "echo HYDRA build details")
    assert FIND_PETSC["launcher"]("Open MPI", [str(tmp_path)]) is None
    stand_in(tmp_path / "mpiexec.openmpi", "echo 'mpiexec (OpenRTE) 4.1.4'")
    for vendor, name in {"Open MPI": "mpiexec.openmpi", "MPICH": "mpiexec"}.items():
        assert FIND_PETSC["launcher"](vendor, [str(tmp_path)]) == str(tmp_path / name)
