"""Borrowing the caller's ranks and threads for the length of one call."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..errors import InputError, shown
from .launcher import require_matching_launcher
from .libraries import hosts_petsc, petsc_and_slepc, start_mpi
from .progress import Progress

if TYPE_CHECKING:
    from .team import Team


@contextmanager
def borrowed_team(comm: Any, prefix: Any, verbose: bool, **settings: Any) -> Iterator[Team]:
    """A team on a private copy of `comm`, with one BLAS thread a rank and shared failures."""
    comm = _communicator(comm).Dup()
    with ExitStack() as stack:
        stack.enter_context(petsc_and_slepc(comm))
        from .team import Team
        from .threads import single_threaded

        # Before the limit, which reaches only the libraries that are loaded, and before any clock.
        import_module("..methods.driver", __package__)
        stack.enter_context(single_threaded())
        team = Team(comm, **settings)
        team.monitor.progress = stack.enter_context(Progress(verbose and team.rank == 0))
        try:
            with team.together():
                team.prefix = _prefix(prefix)
                yield team
        except Exception as error:  # known to all ranks, unlike an interrupt
            vars(error).pop("_known_to", None)  # a communicator would make it unfit to pickle
            _release(comm)
            raise
        _release(comm)


def _release(comm: Any) -> None:
    import_module("petsc4py.PETSc").garbage_cleanup(comm)
    comm.Free()


def _communicator(comm: Any) -> Any:
    mpi, petsc = start_mpi(), hosts_petsc()
    if comm is None:
        comm = petsc.COMM_WORLD if petsc else mpi.COMM_WORLD
    if petsc and isinstance(comm, petsc.Comm) and comm:
        comm = comm.tompi4py()
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(
            f"comm must be an mpi4py or PETSc communicator that holds this rank, not {shown(comm)}"
        )
    if comm == mpi.COMM_WORLD:
        require_matching_launcher(mpi)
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
