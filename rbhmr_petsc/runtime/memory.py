"""Whether a solve fits in memory, judged before anything large is allocated."""

from __future__ import annotations

import os
import socket
from contextlib import suppress
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from .team import Team

# Bytes, rounded up from measured peaks.
_Q1_NODE = 1200
_RESIDUAL_NODE = 20
_REDUCED_X_NODE = 30_000
_COPIED_LINE_NODE = 10_000


def require_memory(team: Team, mesh: tuple[int, int], q1: bool, bound: bool) -> None:
    """Refuse a mesh that is too big for a `q1` solve, for the `bound`, or for any solve."""
    nodes = (mesh[0] + 1) * (mesh[1] + 1)
    lines = _REDUCED_X_NODE * mesh[0] + _COPIED_LINE_NODE * sum(mesh) * team.size
    available = _available(team)
    for wanted, needed, advice in (
        (True, lines, "use a coarser mesh"),
        (q1, _Q1_NODE * nodes, "use a coarser mesh, or the default method without --compare"),
        (bound, lines + _RESIDUAL_NODE * nodes, "use a coarser mesh, or --no-bound"),
    ):
        if wanted and needed > available:
            raise InputError(
                f"the mesh {mesh[0]}x{mesh[1]} needs at least {needed / 1e9:,.0f} GB of memory, "
                f"and there are {available / 1e9:,.0f} GB; {advice}"
            )
    if q1 and not _indexable(team, nodes):
        raise InputError("a Q1 solve on this mesh needs a PETSc built with 64-bit indices")


def q1_solve_fits(team: Team, mesh: tuple[int, int]) -> bool:
    """Whether a Q1 solve on this mesh can be afforded."""
    nodes = (mesh[0] + 1) * (mesh[1] + 1)
    return _Q1_NODE * nodes <= _available(team) and _indexable(team, nodes)


def _indexable(team: Team, nodes: int) -> bool:
    return max(nodes, 9 * nodes // team.size) < np.iinfo(PETSc.IntType).max


def _available(team: Team) -> float:
    """The memory of all ranks, if each has the least share that any has of its host."""
    hosts = team.gather(socket.gethostname())
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            total = min(total, int(Path(limit).read_text()))
    return float(team.min(total / hosts.count(hosts[team.rank])) * team.size)
