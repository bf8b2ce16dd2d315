"""What the launcher says about this process, which is known before MPI starts."""

from __future__ import annotations

import os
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
    is_alone = not any(name in os.environ for name in (*RANK_VARIABLES, *_SIZE_VARIABLES))
    if is_alone:
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    if is_alone or (size is not None and size == here):
        os.environ.setdefault("OMPI_MCA_pml", "ob1")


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
