"""Geometric multigrid for the Q1 system, on meshes of any size.

Each coarse mesh keeps every other node and the last one, so the spaces are nested for odd
sizes too, and Galerkin products carry coefficients with jumps down to them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..arrays import Array
from ..fem.axis import Axis
from ..fem.discretisation import Discretisation
from ..runtime.petsc_objects import indices
from .system import System

_COARSEST_UNKNOWNS = 1200
_NO_ABSOLUTE_PIVOT_TEST = 1e-300


class _Line:
    """The nodes of one direction on the current level."""

    def __init__(self, axis: Axis) -> None:
        self._fixed, self._nodes = axis.fixed, np.arange(axis.cells + 1)

    @property
    def free(self) -> Array:
        return self._nodes[self._free(self._nodes)]

    def coarsen(self, wanted: bool) -> Any:
        """Go to the next level, and return the interpolation from it."""
        fine = self._nodes
        self._nodes = coarse = np.union1d(fine[::2], fine[-1]) if wanted else fine
        cell = np.minimum(np.searchsorted(coarse, fine, side="right"), len(coarse) - 1) - 1
        offset = (fine - coarse[cell]) / (coarse[cell + 1] - coarse[cell])
        rows = np.tile(np.arange(len(fine)), 2)
        matrix = sparse.csr_matrix((np.r_[1 - offset, offset], (rows, np.r_[cell, cell + 1])))
        matrix.eliminate_zeros()
        return matrix[self._free(fine), self._free(coarse)]

    def _free(self, nodes: Array) -> slice:
        return slice(int(self._fixed[0]), len(nodes) - int(self._fixed[1]))


def preconditioners(space: Discretisation) -> list[str]:
    """The multigrid smoothers in the order in which to try them, and then "lu".

    Block Jacobi with ILU copes with advection, but can diverge on mixed derivatives; SOR is
    the other way round.
    """
    mixed = (1, 2) in space.form.jacobian.formulas
    return ["sor", "bjacobi", "lu"] if mixed else ["bjacobi", "sor", "lu"]


def use_multigrid(system: System, pc: Any, anisotropy: float, smoother: str) -> None:
    """Make `pc` a V-cycle. `anisotropy` is the coupling along x over that along y."""
    interpolations = _interpolations(system, anisotropy)
    if not interpolations:
        use_direct_solve(system, pc)
        return
    pc.setType(PETSc.PC.Type.MG)
    pc.setMGLevels(len(interpolations) + 1)
    for level, matrix in enumerate(reversed(interpolations), start=1):
        pc.setMGInterpolation(level, matrix)
    system.scope.default_options(system.team.prefix + system.prefix, {
        "pc_mg_galerkin": "both",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": smoother,
        "mg_levels_sub_pc_factor_zeropivot": _NO_ABSOLUTE_PIVOT_TEST,
        "mg_coarse_pc_type": "redundant",
        "mg_coarse_redundant_pc_factor_zeropivot": _NO_ABSOLUTE_PIVOT_TEST,
    })  # fmt: skip


def use_direct_solve(system: System, pc: Any) -> None:
    """Make `pc` PETSc's own LU, which every build has."""
    serial = system.team.size == 1
    pc.setType(PETSc.PC.Type.LU if serial else PETSc.PC.Type.REDUNDANT)
    option = "pc_factor_zeropivot" if serial else "redundant_pc_factor_zeropivot"
    system.scope.default_options(
        system.team.prefix + system.prefix, {option: _NO_ABSOLUTE_PIVOT_TEST}
    )


def _interpolations(system: System, anisotropy: float) -> list[Any]:
    """From the finest level down. A coarse x-node stays on the rank that owns it."""
    along, across = _Line(system.space.x), _Line(system.space.y)
    mine = along.free[system.strip.unknowns]
    matrices = []
    while len(along.free) * len(across.free) > _COARSEST_UNKNOWNS:
        # Smoothing works along the strong coupling only, so coarsen that direction first.
        can_x, can_y = len(along.free) > 3, len(across.free) > 3
        in_x = can_x and (anisotropy >= 0.5 or not can_y)
        in_y = can_y and (anisotropy <= 2 or not can_x)
        anisotropy *= 4.0 ** (in_y - in_x)
        rows = np.flatnonzero(np.isin(along.free, mine))
        local = sparse.kron(along.coarsen(in_x)[rows], across.coarsen(in_y), format="csr")
        columns = np.isin(along.free, mine).sum() * len(across.free)
        system.team.checkpoint()
        matrix = PETSc.Mat().createAIJ(
            ((local.shape[0], None), (columns, None)),
            csr=(indices(local.indptr), indices(local.indices), local.data),
            comm=system.team.comm,
        )
        matrices.append(system.scope.own(matrix))
    return matrices
