"""Geometric multigrid for the assembled full system, on meshes of any size and grading.

The spaces are nested, and Galerkin products carry coefficients with jumps down to them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.sampling import Sampler
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.line import Line
from ..fem.spaces.space import Space
from ..runtime.petsc_objects import NO_PIVOT_TEST, indices
from .system import System

# A coarser space with the sparse matrix that embeds it, or None for no change.
Step = tuple[Any, Any] | None

_COARSEST_UNKNOWNS = 1200  # an LU of this size costs less than another level
_SAMPLED_LINES = 16  # for a median
_STRONG = 2.0  # a ratio of couplings; halving one direction changes it by 4


def use_direct_solve(system: System, pc: Any) -> None:
    """Make `pc` an LU: PETSc's own, which every build has, or UMFPACK where that may be large."""
    serial = system.team.size == 1
    pc.setType(PETSc.PC.Type.LU if serial else PETSc.PC.Type.REDUNDANT)
    options: dict[str, Any] = {"pc_factor_zeropivot": NO_PIVOT_TEST}
    if system.discretisation.form.equation.steep and PETSc.Sys.hasExternalPackage("suitesparse"):
        options["pc_factor_mat_solver_type"] = "umfpack"
    _default(system, {"redundant_" * (not serial) + name: each for name, each in options.items()})


def use_geometric_multigrid(system: System, pc: Any, near: Expansion, smoother: str) -> None:
    """Make `pc` a V-cycle. The Jacobian at `near` says which direction to coarsen first."""
    anisotropy = system.team.broadcast(_anisotropy(system.discretisation, near))

    def steps(x: Line, section: Space) -> tuple[Step, Step]:
        along, across = x.coarser(), section.coarser()
        if not (along and across and x.degree == section.degree == 1):
            return along, across
        # Smoothing works along the strong coupling only, so coarsen that direction first.
        ratio = anisotropy * _coupling(x) / _coupling(section)
        return along if ratio >= 1 / _STRONG else None, across if ratio <= _STRONG else None

    if _cycle(system, pc, steps):
        _default(
            system,
            {
                "mg_levels_pc_type": smoother,
                "mg_levels_sub_pc_factor_zeropivot": NO_PIVOT_TEST,
            },
        )


def _cycle(system: System, pc: Any, steps: Callable[..., Sequence[Step]]) -> bool:
    """Give `pc` its levels, and say whether there are any to smooth."""
    x, section = system.discretisation.x, system.discretisation.section
    matrices: list[Any] = []
    while x.free_count * section.free_count > _COARSEST_UNKNOWNS:
        coarse, (along, across) = zip(
            *map(_among_free_nodes, (x, section), steps(x, section)), strict=True
        )
        if coarse == (x, section):
            break
        local = sparse.kron(along[_owned(system, x)], across, format="csr")
        x, section = coarse
        system.team.checkpoint()
        matrix = PETSc.Mat().createAIJ(
            ((local.shape[0], None), (len(_owned(system, x)) * section.free_count, None)),
            csr=(indices(local.indptr), indices(local.indices), local.data),
            comm=system.team.comm,
        )
        matrices.insert(0, system.scope.own(matrix))
    if not matrices:
        use_direct_solve(system, pc)
        return False
    pc.setType(PETSc.PC.Type.MG)
    pc.setMGLevels(len(matrices) + 1)
    for level, matrix in enumerate(matrices, start=1):
        pc.setMGInterpolation(level, matrix)
    _default(
        system,
        {
            "pc_mg_galerkin": "both",
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_coarse_pc_type": "redundant",
            "mg_coarse_redundant_pc_factor_zeropivot": NO_PIVOT_TEST,
        },
    )
    return True


def _owned(system: System, x: Line) -> Array:
    """This rank's free nodes of a level. A coarse node stays on the rank that owns its place."""
    finest = system.discretisation.x
    starts = finest.node_fractions[0][finest.free]
    places, mine = x.node_fractions[0][x.free], system.strip.unknowns
    above = starts[mine.start - 1] if mine.start else -np.inf
    up_to = starts[mine.stop - 1] if mine.stop < len(starts) else np.inf
    return np.flatnonzero((above < places) & (places <= up_to))


def _default(system: System, options: dict[str, object]) -> None:
    system.scope.default_options(system.team.prefix + system.prefix, options)


def _anisotropy(discretisation: Discretisation, near: Expansion) -> float:
    """The typical diffusion along x over that across."""
    lines = (each.spread(_SAMPLED_LINES) for each in (discretisation.x, discretisation.section))
    entries = Sampler(discretisation.domain, near)(discretisation.form.jacobian, *lines)
    with np.errstate(all="ignore"):
        ratio = np.median(np.abs(entries[1, 1] / entries[2, 2]))
    return float(
        ratio
        if 0 < ratio < np.inf
        else discretisation.norm.typical[1] / discretisation.norm.typical[2]
    )


def _coupling(space: Space) -> float:
    return float(np.median(space.diagonal(1) / space.lumped))


def _among_free_nodes(fine: Space, step: Step) -> tuple[Any, Any]:
    if step is None or not step[0].free_count:
        return fine, sparse.identity(fine.free_count, format="csr")
    return step[0], step[1][fine.free][:, step[0].free]
