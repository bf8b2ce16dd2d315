"""scripts/run in a copy of the checkout, with the PETSc that runs these tests."""

import os
import shutil
import subprocess
import sys

from conftest import ROOT, clean_environment


def test_set_up_happens_once_and_recovers(tmp_path):
    checkout = tmp_path / "a checkout"
    for name in ("scripts", "rbhmr_petsc"):
        shutil.copytree(ROOT / name, checkout / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", checkout)
    (checkout / ".venv").mkdir()
    (checkout / ".venv" / "precious").touch()
    # Whatever goes wrong, a test must install nothing.
    for name in ("apt-get", "dpkg", "sudo", "mamba"):
        (tmp_path / name).symlink_to(shutil.which("false"))
    environment = clean_environment({
        "PYTHON": sys.executable, "RANKS": "2", "PIP_NO_INDEX": "1",
        "PYTHONPATH": os.environ.get("PYTHONPATH"), "PATH": f"{tmp_path}:{os.environ['PATH']}",
    })  # fmt: skip

    def run(program="scripts/run"):
        done = subprocess.run(
            [checkout / program, "--show", "bratu"], cwd=tmp_path, env=environment,
            capture_output=True, text=True, timeout=120,
        )  # fmt: skip
        assert done.returncode == 0, done.stderr
        assert done.stdout == (ROOT / "rbhmr_petsc/problem/examples/bratu.toml").read_text()
        return done.stderr

    assert "Setting up" in run()
    assert len(list(checkout.glob(".venv.old-*/precious"))) == 1
    assert run() == run(".venv/bin/rbhmr") == ""
    shutil.rmtree(checkout / ".venv" / "lib")
    (checkout / ".venv" / ".ready-run").unlink()
    assert "Setting up" in run()
