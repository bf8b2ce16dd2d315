"""Multigrid for the full system, on meshes of any size, degree and grading.

The degree falls to 1 first, and then the cells merge in pairs. The spaces are nested, and
Galerkin products carry coefficients with jumps down to them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.sampling import Sampler
from ..fem.space import Space
from ..runtime.petsc_objects import indices
from .system import System

_COARSEST_UNKNOWNS = 1200  # an LU of this size costs less than another level
_NO_ABSOLUTE_PIVOT_TEST = 1e-300
_SAMPLED_LINES = 16  # for a median
_STRONG = 2.0  # a ratio of couplings; halving one direction changes it by 4


def preconditioners(space: Discretisation) -> list[str]:
    """The multigrid smoothers in the order in which to try them, and then "lu".

    Block Jacobi with ILU copes with advection, but can diverge on mixed derivatives; SOR is
    the other way round.
    """
    mixed = any(0 < i < j for i, j in space.form.jacobian.formulas)
    return ["sor", "bjacobi", "lu"] if mixed else ["bjacobi", "sor", "lu"]


def use_multigrid(system: System, pc: Any, near: Expansion, smoother: str) -> None:
    """Make `pc` a V-cycle. The Jacobian at `near` says which direction to coarsen first."""
    interpolations = _interpolations(system, system.team.broadcast(_anisotropy(system.space, near)))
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


def _anisotropy(space: Discretisation, near: Expansion) -> float:
    """The typical diffusion along x over that across."""
    lines = (each.spread(_SAMPLED_LINES) for each in (space.x, space.section))
    entries = Sampler(space.domain, near)(space.form.jacobian, *lines)
    with np.errstate(all="ignore"):
        ratio = np.median(np.abs(entries[1, 1] / entries[2, 2]))
    return float(ratio if 0 < ratio < np.inf else space.norm.typical[1] / space.norm.typical[2])


def _coupling(space: Space) -> float:
    return float(np.median(space.diagonal(1) / space.lumped))


def _interpolations(system: System, anisotropy: float) -> list[Any]:
    """From the finest level down. A coarse x-node stays on the rank that owns its place."""
    spaces: list[Space] = [system.space.x, system.space.section]
    mine = spaces[0].node_fractions[0][spaces[0].free][system.strip.unknowns]

    def owned(x: Space) -> Any:
        places = x.node_fractions[0][x.free]
        return np.flatnonzero((mine[0] <= places) & (places <= mine[-1]))

    matrices = []
    while spaces[0].free_count * spaces[1].free_count > _COARSEST_UNKNOWNS:
        steps = [each.coarser() for each in spaces]
        # Smoothing works along the strong coupling only, so coarsen that direction first.
        if all(steps) and max(each.degree for each in spaces) == 1:
            ratio = anisotropy * _coupling(spaces[0]) / _coupling(spaces[1])
            steps = [
                steps[0] if ratio >= 1 / _STRONG else None,
                steps[1] if ratio <= _STRONG else None,
            ]
        coarse, (along, across) = zip(*map(_among_free_nodes, spaces, steps), strict=True)
        if list(coarse) == spaces:
            break
        local = sparse.kron(along[owned(spaces[0])], across, format="csr")
        spaces = list(coarse)
        system.team.checkpoint()
        matrix = PETSc.Mat().createAIJ(
            ((local.shape[0], None), (len(owned(spaces[0])) * spaces[1].free_count, None)),
            csr=(indices(local.indptr), indices(local.indices), local.data),
            comm=system.team.comm,
        )
        matrices.append(system.scope.own(matrix))
    return matrices


def _among_free_nodes(fine: Space, step: tuple[Space, Any] | None) -> tuple[Space, Any]:
    if step is None or not step[0].free_count:
        return fine, sparse.identity(fine.free_count, format="csr")
    return step[0], step[1][fine.free][:, step[0].free]
