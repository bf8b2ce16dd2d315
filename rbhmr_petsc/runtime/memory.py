"""Whether a solve fits in memory, judged before anything large is allocated."""

from __future__ import annotations

import math
import socket
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from .limits import memory_limits
from .team import Team


class Bytes(NamedTuple):
    """What a solve takes, rounded up from measured peaks.

    node       vectors, and the factorisation of the solution
    point      the Jacobian's usual coefficients at a Gauss point
    entry      of an assembled Jacobian, with its assembly and its multigrid
    low_order  for a node: that matrix and its multigrid
    factor     for a node along x or across: the factors and bases that every rank holds
    residual   for a node: the bound's residual, and its transposed copy
    """

    node: int = 250
    point: int = 50
    entry: int = 50
    low_order: int = 1000
    factor: int = 10_000
    residual: int = 20


BYTES = Bytes()


class Size(NamedTuple):
    """The unknowns `along` x and `across` the section, of a domain of that `dimension`."""

    along: int
    across: int
    degree: int = 1
    dimension: int = 2

    @classmethod
    def of_mesh(cls, mesh: Sequence[int], degree: int = 1, section: Any = None) -> Size:
        """For a mesh that is not built yet, on a rectangle or on a 3D problem's `section`."""
        along, *across = (cells * degree + 1 for cells in mesh)
        if section is not None and section.kind != "box":  # two triangles make a square
            return cls(along, section.cells(mesh[1]) * degree**2 // 2, degree, 3)
        return cls(along, math.prod(across), degree, len(mesh))

    @classmethod
    def of(cls, discretisation: Any) -> Size:
        """For a `Discretisation`."""
        return cls(
            discretisation.x.size,
            discretisation.section.size,
            discretisation.degree,
            discretisation.geometry.dimension,
        )

    @property
    def unknowns(self) -> int:
        """Of the full space."""
        return self.along * self.across

    @property
    def points(self) -> float:
        """About the Gauss points: a cell has one more each way than its share of the nodes."""
        return self.unknowns * (1 + 1 / self.degree) ** self.dimension

    @property
    def entries(self) -> int:
        """Of the full Jacobian: a row of degree K has K + 2 in each direction, on average."""
        return self.unknowns * (self.degree + 2) ** self.dimension


def require_memory(team: Team, size: Size, full: bool, bound: bool) -> None:
    """Refuse a space that is too big for a `full` solve, for the `bound`, or for any solve."""
    blocks = (size.degree + 2) * size.along  # of the reduced Jacobian
    reduced = BYTES.factor * (blocks + (size.along + size.across) * team.size)
    available, origin = _available(team)
    for wanted, needed, advice in (
        (True, reduced, ""),
        (full, full_bytes(size), ", or the default method without --compare"),
        (bound, reduced + BYTES.residual * size.unknowns, ", or --no-bound"),
    ):
        if wanted and needed > available:
            raise InputError(
                f"the mesh, with {size.unknowns:,} unknowns, needs at least {needed / 1e9:,.1f} GB "
                f"of memory, and {origin} leaves {available / 1e9:,.1f} GB; "
                f"use a coarser mesh{advice}"
            )
    if full and not _indexable(team, size, size.degree == 1):
        raise InputError("a full solve on this mesh needs a PETSc built with 64-bit indices")


def full_solve_fits(team: Team, size: Size, assembled: bool = False) -> bool:
    """Whether a solve in the full space can be afforded. Degree 1 is always `assembled`."""
    assembled |= size.degree == 1
    return fits(team, full_bytes(size, assembled)) and _indexable(team, size, assembled)


def fits(team: Team, needed: float) -> bool:
    """Whether so many more bytes, shared among the ranks, are to be had."""
    # Asking the system takes longer than filling a few megabytes.
    return needed <= 1e7 or needed <= _available(team)[0]


def full_bytes(size: Size, assembled: bool = False) -> float:
    """Of a full solve."""
    if assembled or size.degree == 1:
        return (BYTES.node + BYTES.low_order / 2) * size.unknowns + BYTES.entry * size.entries
    return BYTES.node * size.unknowns + BYTES.point * size.points


def _indexable(team: Team, size: Size, assembled: bool) -> bool:
    entries = size.entries if assembled else size.unknowns * (2 * size.dimension + 3)
    return max(size.unknowns, entries // team.size) < np.iinfo(PETSc.IntType).max


def _available(team: Team) -> tuple[float, str]:
    """The memory of all ranks, if each has the least share that any has; and what limits it."""
    ranks = team.gather((socket.gethostname(), memory_limits()))
    users = Counter((host, each.pool) for host, limits in ranks for each in limits)
    share, origin = min(
        (each.size / (1 if each.pool is None else users[host, each.pool]) - each.used, each.origin)
        for host, limits in ranks
        for each in limits
    )
    return max(share, 0.0) * team.size, origin
