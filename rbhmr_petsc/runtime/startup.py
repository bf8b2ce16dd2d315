"""Starting PETSc, and borrowing the caller's ranks and threads for the length of one call."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..problem.values import shown
from .progress import Progress

if TYPE_CHECKING:
    from .team import Team

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS",
)  # fmt: skip
_HOW_TO_GET_PETSC = """\
solving needs mpi4py, petsc4py and slepc4py, which this Python cannot import ({reason}).
  in a checkout:  scripts/run sets everything up
  with conda:     conda install -c conda-forge mpi4py petsc4py slepc4py
  Debian, Ubuntu: apt-get install python3-mpi4py python3-petsc4py-real python3-slepc4py-real
                  python3-petsc4py python3-slepc4py; use /usr/bin/python3, and point PETSC_DIR
                  and SLEPC_DIR at the -real folders under /usr/lib/petscdir and /usr/lib/slepcdir
  on a cluster:   load its PETSc and SLEPc modules
docs/install.md has the details. Reading results with rb.load needs none of this."""


def start_petsc(arguments: Sequence[str] | None = None) -> None:
    """Start MPI, PETSc and SLEPc unless they run already; `arguments` go to PETSc."""
    try:
        import_module("mpi4py.MPI")  # first, so that MPI outlives PETSc
    except (ImportError, RuntimeError) as error:  # mpi4py 4 raises the latter without a library
        raise InputError(_HOW_TO_GET_PETSC.format(reason=error)) from None
    try:
        if arguments is not None:
            _initialise(arguments)
        petsc = import_module("petsc4py.PETSc")
        import_module("slepc4py.SLEPc")
    except ImportError as error:
        raise InputError(_HOW_TO_GET_PETSC.format(reason=error)) from None
    if (scalar := petsc.ScalarType.__name__) != "float64":
        raise InputError(
            f"this PETSc computes in {scalar}, and rbhmr_petsc needs real double precision; "
            "choose such a build with PETSC_DIR and SLEPC_DIR, or see docs/install.md"
        )


def _initialise(arguments: Sequence[str]) -> None:
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    if fault := world.bcast(_unusable_file(arguments) if world.rank == 0 else None):
        raise InputError(fault)
    try:
        import_module("petsc4py").init([sys.argv[0], *arguments])
    except RuntimeError:
        message = f"PETSc could not start, for the reason above; check {' '.join(arguments)!r}"
        if world.size > 1:  # the others may be waiting for this rank inside PETSc
            print(f"error: {message}", file=sys.stderr, flush=True)
            world.Abort(2)
        raise InputError(message) from None


def _unusable_file(arguments: Sequence[str]) -> str | None:
    """PETSc opens files on the first rank alone, and a failure there leaves the others waiting."""
    for option, value in pairwise(arguments):
        if option.startswith("-options_file") and not os.path.isfile(value):
            return f"{option}: there is no file {shown(value)}; check the path"
        if re.search("_(view|monitor)", option) and re.match("(ascii|binary)?:", value):
            path = value.split(":")[1]
            place = path if os.path.exists(path) else os.path.dirname(path) or "."
            if os.path.isdir(path) or not os.access(place, os.W_OK):
                return f"{option}: cannot write to {shown(path)}; choose another file"
    return None


@contextmanager
def borrowed_team(comm: Any, prefix: Any, verbose: bool, patience: float = 600) -> Iterator[Team]:
    """A team on a private copy of `comm`, with one BLAS thread a rank and shared failures."""
    start_petsc()
    from petsc4py import PETSc
    from threadpoolctl import threadpool_limits

    from .team import Team

    # Before the limit, which reaches only the libraries that are loaded, and before any clock.
    import_module("..methods.driver", __package__)
    with ExitStack() as stack:
        if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
            stack.enter_context(threadpool_limits(1, user_api="blas"))
        team = Team(_communicator(comm).Dup(), patience=patience)
        team.monitor.progress = stack.enter_context(Progress(verbose and team.rank == 0))
        try:
            with team.together():
                team.prefix = _prefix(prefix)
                yield team
        except Exception as error:  # known to all ranks, unlike an interrupt
            vars(error).pop("_known_to", None)  # a communicator would make it unfit to pickle
            _release(team.comm, PETSc)
            raise
        _release(team.comm, PETSc)


def _release(comm: Any, petsc: Any) -> None:
    petsc.garbage_cleanup(comm)
    comm.Free()


def _communicator(comm: Any) -> Any:
    from mpi4py import MPI
    from petsc4py import PETSc

    if comm is None:
        comm = PETSc.COMM_WORLD
    if isinstance(comm, PETSc.Comm) and comm:
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(
            f"comm must be an mpi4py or PETSc communicator that holds this rank, not {shown(comm)}"
        )
    return comm


def _prefix(prefix: Any) -> str:
    if prefix is None or prefix == "":
        return ""
    if isinstance(prefix, str) and re.fullmatch(r"[A-Za-z][-.\w]{0,63}", prefix, re.ASCII):
        return prefix
    raise InputError(
        f"options_prefix must be a short word with no dash in front, as in 'fin_', "
        f"not {shown(prefix)}"
    )
