"""Fixtures that run Python or the command line in fresh processes, on any number of ranks."""

import itertools
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# MPI leaves these behind in a process that has started it, and a child would try to join its job.
INHERITED = ("OMPI_", "PMIX_", "PMI_", "PRTE_", "ORTE_", "PETSC_OPTIONS")
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # The tests stay on one machine, so these only save time at the start and the end of a job.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


def clean_environment(changes):
    """This process's environment without its MPI job. A change to None removes a variable."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(INHERITED)}
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    merged = {**kept, **OPEN_MPI, "PYTHONPATH": path, **changes}
    return {name: value for name, value in merged.items() if value is not None}


def mpiexec():
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return os.environ.get("MPIEXEC") or beside_python or "mpiexec"


@pytest.fixture
def launch(tmp_path):
    """launch(*python_arguments, ranks=1, status=0, timeout=120, env={}) -> CompletedProcess.

    It runs in `tmp_path`, and fails the test on a hang or on another exit status (None: any).
    """

    def run(*arguments, ranks=1, status=0, timeout=120, env=None):
        launcher = [mpiexec(), "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, sys.executable, *map(str, arguments)]
        with subprocess.Popen(
            command,
            cwd=tmp_path,
            env=clean_environment(env or {}),
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # unlike a kill, this lets mpiexec end its ranks
                try:
                    out, err = process.communicate(timeout=10)
                finally:
                    process.kill()
                pytest.fail(f"no end after {timeout} s: {command}\n{out}\n{err}")
        assert status in (None, process.returncode), f"status {process.returncode}\n{out}\n{err}"
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return run


@pytest.fixture
def run_script(launch, tmp_path):
    """run_script(source text or Path, *arguments, ranks=..., ...), as `launch`.

    On several ranks, an uncaught exception or a failed assert on one ends them all.
    """
    numbers = itertools.count()

    def run(script, *arguments, ranks=1, **settings):
        if isinstance(script, str):
            source, script = script, tmp_path / f"script_{next(numbers)}.py"
            script.write_text(textwrap.dedent(source), encoding="utf-8")
        guard = ["-m", "mpi4py"] if ranks > 1 else []
        return launch(*guard, script, *arguments, ranks=ranks, **settings)

    return run


@pytest.fixture
def run_cli(launch):
    """run_cli(*arguments, ranks=..., ...), as `launch`."""
    return lambda *arguments, **settings: launch("-m", "rbhmr_petsc.run", *arguments, **settings)
