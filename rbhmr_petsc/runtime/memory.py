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

# Bytes, rounded up from measured peaks.
_FULL_UNKNOWN = 750  # vectors and the factorisation of the solution
_SURELY_FITS = 2e7  # asking the system takes longer than filling these
_FULL_ENTRY = 50  # an entry of the Jacobian, with its assembly and its preconditioner
_RESIDUAL_UNKNOWN = 20  # the bound's residual, and its transposed copy
_REDUCED_BLOCK = 10_000  # a block of the reduced Jacobian, at a typical number of modes
_COPIED_UNKNOWN = 10_000  # the factors and bases that every rank holds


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
    def entries(self) -> int:
        """Of the full Jacobian: a row of degree K has K + 2 in each direction, on average."""
        return self.unknowns * (self.degree + 2) ** self.dimension


def require_memory(team: Team, size: Size, full: bool, bound: bool) -> None:
    """Refuse a space that is too big for a `full` solve, for the `bound`, or for any solve."""
    reduced = _REDUCED_BLOCK * (size.degree + 2) * size.along
    reduced += _COPIED_UNKNOWN * (size.along + size.across) * team.size
    available, origin = _available(team)
    for wanted, needed, advice in (
        (True, reduced, ""),
        (full, _full_bytes(size), ", or the default method without --compare"),
        (bound, reduced + _RESIDUAL_UNKNOWN * size.unknowns, ", or --no-bound"),
    ):
        if wanted and needed > available:
            raise InputError(
                f"the mesh, with {size.unknowns:,} unknowns, needs at least {needed / 1e9:,.1f} GB "
                f"of memory, and {origin} leaves {available / 1e9:,.1f} GB; "
                f"use a coarser mesh{advice}"
            )
    if full and not _indexable(team, size):
        raise InputError("a full solve on this mesh needs a PETSc built with 64-bit indices")


def full_solve_fits(team: Team, size: Size) -> bool:
    """Whether a solve in the full space can be afforded."""
    return fits(team, _full_bytes(size)) and _indexable(team, size)


def fits(team: Team, needed: float) -> bool:
    """Whether so many more bytes, shared among the ranks, are to be had."""
    return needed <= _SURELY_FITS or needed <= _available(team)[0]


def assembled_bytes(size: Size) -> int:
    """Of a full solve with the Jacobian's entries."""
    return _FULL_UNKNOWN * size.unknowns + _FULL_ENTRY * size.entries


def _full_bytes(size: Size) -> int:
    return assembled_bytes(size) if size.degree == 1 else 500 * size.unknowns


def _indexable(team: Team, size: Size) -> bool:
    return max(size.unknowns, size.entries // team.size) < np.iinfo(PETSc.IntType).max


def _available(team: Team) -> tuple[float, str]:
    """The memory of all ranks, if each has the least share that any has; and what limits it."""
    ranks = team.gather((socket.gethostname(), memory_limits()))
    users = Counter((host, each.pool) for host, limits in ranks for each in limits)
    share, origin = min(
        (each.size / (1 if each.pool is None else users[host, each.pool]), each.origin)
        for host, limits in ranks
        for each in limits
    )
    return share * team.size, origin
