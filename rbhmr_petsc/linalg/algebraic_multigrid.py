"""One cycle of algebraic multigrid: hypre's BoomerAMG where PETSc has it, and else GAMG."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from ..runtime.petsc_objects import Scope

TYPES = ("hypre", "gamg")


def use_algebraic_multigrid(scope: Scope, pc: Any, prefix: str) -> None:
    """Give `pc` its type, and default options under `prefix` for `setFromOptions`."""
    pc.setType(TYPES[not PETSc.Sys.hasExternalPackage("hypre")])
    # hypre's own defaults suit 2D. In 3D their coarse matrices fill up.
    boomer = {
        "coarsen_type": "PMIS",
        "interp_type": "ext+i",
        "P_max": 2,
        "strong_threshold": 0.5,
        "no_CF": 1,
    }
    defaults = {f"pc_hypre_boomeramg_{name}": value for name, value in boomer.items()}
    # Without a threshold GAMG ignores that a stretched cell couples one way only.
    scope.default_options(prefix, {**defaults, "pc_gamg_threshold": 0.02})
