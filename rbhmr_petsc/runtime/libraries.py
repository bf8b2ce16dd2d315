"""Starting MPI, PETSc and SLEPc without waiting for ranks that take no part in the call.

Importing `petsc4py.PETSc` or `slepc4py.SLEPc` is collective on the world: the first starts PETSc
there, and each registers a clean-up that waits for the world at exit. A call on fewer ranks
therefore loads the extension modules itself, and takes them out of `sys.modules` afterwards, so
that the host's own import still does the same thing on every rank.
"""

from __future__ import annotations

import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import pairwise
from types import ModuleType
from typing import Any

from ..errors import InputError, shown

_PETSC, _SLEPC = "petsc4py.PETSc", "slepc4py.SLEPc"
_HOW_TO_GET_PETSC = """\
solving needs mpi4py, petsc4py and slepc4py, which this Python cannot import ({reason}).
  in a checkout:  scripts/run sets everything up
  with conda:     conda install -c conda-forge mpi4py petsc4py slepc4py
  Debian, Ubuntu: apt-get install python3-mpi4py python3-petsc4py-real python3-slepc4py-real
                  python3-petsc4py python3-slepc4py; use /usr/bin/python3, and point PETSC_DIR
                  and SLEPC_DIR at the -real folders under /usr/lib/petscdir and /usr/lib/slepcdir
  on a cluster:   load its PETSc and SLEPc modules
docs/install.md has the details. Reading results with rb.load needs none of this."""
_TOO_LATE = (
    "rbhmr_petsc has started PETSc for a part of the ranks, and it cannot start again for all; "
    "run `from petsc4py import PETSc` on every rank before the first solve"
)
_private: dict[str, ModuleType] = {}


def start_mpi() -> Any:
    """The module `mpi4py.MPI`. It starts before PETSc, so that it also outlives it."""
    try:
        return import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:  # mpi4py 4 raises the latter without a library
        raise InputError(_HOW_TO_GET_PETSC.format(reason=error)) from None


def start_petsc(arguments: Sequence[str]) -> None:
    """Start PETSc with the command line's `arguments`. Collective on the world."""
    world = start_mpi().COMM_WORLD
    if fault := world.bcast(_unusable_file(arguments) if world.rank == 0 else None):
        raise InputError(fault)
    try:
        with _starting():
            import_module("petsc4py").init([sys.argv[0], *arguments])
    except RuntimeError:
        message = f"PETSc could not start, for the reason above; check {' '.join(arguments)!r}"
        if world.size > 1:  # the others may be waiting for this rank inside PETSc
            print(f"error: {message}", file=sys.stderr, flush=True)
            world.Abort(2)
        raise InputError(message) from None


def hosts_petsc() -> Any:
    """The module `petsc4py.PETSc` if the host has started it, else None."""
    petsc = sys.modules.get(_PETSC)
    return petsc if petsc and petsc.Sys.isInitialized() and not petsc.Sys.isFinalized() else None


@contextmanager
def petsc_and_slepc(comm: Any) -> Iterator[None]:
    """Both run, and may be imported, inside this block. Collective on `comm` alone."""
    mpi = start_mpi()
    whole_world = comm.size == mpi.COMM_WORLD.size and not comm.allreduce(_PETSC in _private)
    # A NumPy function of the user's may call `rb.pod` inside a solve, so blocks can nest.
    lent = [name for name in (_PETSC, _SLEPC) if name not in sys.modules]
    try:
        for name in lent:
            if name in _private:
                _publish(name, _private[name])
            else:
                with _starting():
                    _start(name, whole_world and name == _PETSC)
        if (scalar := sys.modules[_PETSC].ScalarType.__name__) != "float64":
            raise InputError(
                f"this PETSc computes in {scalar}, and rbhmr_petsc needs real double precision; "
                "choose such a build with PETSC_DIR and SLEPC_DIR, or see docs/install.md"
            )
        yield
    finally:
        for name in _private.keys() & lent:
            _publish(name, None)


def _start(name: str, for_everyone: bool) -> None:
    if for_everyone:
        import_module(name)
    elif name == _SLEPC:
        _private[name] = import_module("slepc4py.lib").ImportSLEPc()
        # The public `slepc4py.init` would set up petsc4py again, with a clean-up that waits for the
        # world. The tests in which one rank works alone fail on a release that drops this name.
        _private[name]._initialize()
    else:
        petsc = import_module("petsc4py.lib").ImportPETSc()
        if not petsc.Sys.isInitialized():  # as it is where the host is a C or Fortran program
            _private[name] = petsc
            sys.meta_path.insert(0, _LateImport)  # type: ignore[arg-type]
        import_module("petsc4py").init(comm=start_mpi().COMM_SELF)


def _publish(name: str, module: ModuleType | None) -> None:
    package, attribute = name.split(".")
    if module is None:
        del sys.modules[name], vars(sys.modules[package])[attribute]
    else:
        sys.modules[name] = vars(sys.modules[package])[attribute] = module


class _LateImport:
    """Stops a host that would get a `PETSc.COMM_WORLD` of one rank, or wait for this one."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name in (_PETSC, _SLEPC):
            print(f"error: {_TOO_LATE}", file=sys.stderr, flush=True)
            start_mpi().COMM_WORLD.Abort(2)  # an exception would leave the others inside PETSc


@contextmanager
def _starting() -> Iterator[None]:
    """Explain a missing library, and undo PETSc's trap on SIGPIPE, which ends the job."""
    try:
        yield
    except ImportError as error:
        raise InputError(_HOW_TO_GET_PETSC.format(reason=error)) from None
    with suppress(ValueError, TypeError):  # not the main thread, or not Python's handler
        signal.signal(signal.SIGPIPE, signal.getsignal(signal.SIGPIPE))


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
