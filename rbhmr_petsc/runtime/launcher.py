"""What the launcher says about this process, which is known before MPI starts."""

from __future__ import annotations

import os
import stat
from contextlib import suppress
from typing import Any

from ..errors import InputError

RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK")
# Slurm comes last, since an mpiexec may run inside one of its steps.
_SIZE_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpiexec",
    "MV2_COMM_WORLD_SIZE": "MVAPICH's launcher",
    "PMI_SIZE": "a PMI launcher, such as the mpiexec of MPICH or Intel MPI,",
    "SLURM_STEP_NUM_TASKS": "srun",
}


def launcher_rank() -> int:
    """This process's rank as its launcher tells it."""
    ranks = (os.environ.get(name, "") for name in RANK_VARIABLES)
    return next((int(rank) for rank in ranks if rank.isdecimal()), 0)


def skip_network_probes() -> None:
    """On one machine, Open MPI need not look for networks, nor a lone process start a daemon.

    That saves up to half a second. Call it before MPI starts; the user's own settings win.
    """
    size, here = (os.environ.get(f"OMPI_COMM_WORLD_{name}") for name in ("SIZE", "LOCAL_SIZE"))
    if _is_alone():
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    if _is_alone() or (size is not None and size == here):
        os.environ.setdefault("OMPI_MCA_pml", "ob1")


def outlive_reader() -> None:
    """Let PETSc print on after the reader of standard output has gone, as `head` does.

    Newer releases end a solve whose monitor cannot write. So a child passes the output on, and
    then discards it; a thread could not, while PETSc holds the interpreter. Call it before MPI
    starts. Under a launcher, that is the reader.
    """
    with suppress(OSError):  # no standard output, or no shell
        if _is_alone() and stat.S_ISFIFO(os.fstat(1).st_mode):
            source, sink = os.pipe()
            command = ["sh", "-c", "cat 2>/dev/null || cat >/dev/null"]
            actions = [(os.POSIX_SPAWN_DUP2, source, 0)]
            os.posix_spawnp("sh", command, os.environ, file_actions=actions)
            os.dup2(sink, 1)
            os.close(source)
            os.close(sink)


def _is_alone() -> bool:
    return not any(name in os.environ for name in (*RANK_VARIABLES, *_SIZE_VARIABLES))


def require_matching_launcher(mpi: Any) -> None:
    """Under another MPI's launcher each process believes itself alone, and repeats all the work."""
    name = next((name for name in _SIZE_VARIABLES if os.environ.get(name, "").isdecimal()), None)
    if name and int(os.environ[name]) > 1 and mpi.COMM_WORLD.size == 1:
        library = mpi.get_vendor()[0]
        raise InputError(
            f"the launcher does not match the MPI library: {_SIZE_VARIABLES[name]} started "
            f"{os.environ[name]} processes, but {library}, which PETSc uses, sees each of them "
            f"alone; use the mpiexec of {library}, as scripts/run does, or srun's --mpi option. "
            f"For separate one-rank runs, unset {name}"
        )
