"""Lifetimes and options of PETSc objects."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, OutOfMemory, SolverError, is_failed_allocation

NO_PIVOT_TEST = 1e-300  # PETSc's test is absolute, and the entries carry the problem's units
_SOLVER_OPTION = "(snes|npc|ksp|pc|mg|sub|mat|svd|eps|st|bv|ds)_"
_defaults_in_force: set[str] = set()


class Scope(ExitStack):
    """Owns PETSc objects and default options until the block ends.

    Destruction is collective, so it cannot be left to each rank's garbage collector.
    """

    def own(self, petsc_object: Any) -> Any:
        """Destroy the object when the scope ends."""
        self.callback(petsc_object.destroy)
        return petsc_object

    def default_options(self, prefix: str, defaults: Mapping[str, object]) -> None:
        """Set the options that the user has not, and take them out again at the end."""
        options = PETSc.Options()
        for name, value in defaults.items():
            if not options.hasName(prefix + name):
                options.setValue(prefix + name, value)
                _defaults_in_force.add(prefix + name)
                self.callback(_defaults_in_force.discard, prefix + name)
                self.callback(options.delValue, prefix + name)


def apply_options(solver: Any, prefix: str) -> None:
    """Let the options under `prefix` override a solver's defaults."""
    solver.setOptionsPrefix(prefix or None)
    try:
        solver.setFromOptions()
    except PETSc.Error as error:
        raise refused_options(error, prefix) from None


def refused_options(error: Any, prefix: str) -> InputError | SolverError:
    """The cause of a `PETSc.Error` in the solver with that prefix, without its call stack.

    The options get the blame only if the user gave some.
    """
    if is_failed_allocation(error):
        return OutOfMemory()
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
    reason = "; ".join(line for line in lines if "() at " not in line and "() line" not in line)
    pattern = re.compile(re.escape(prefix) + _SOLVER_OPTION)
    if not any(map(pattern.match, PETSc.Options().getAll().keys() - _defaults_in_force)):
        return SolverError(f"PETSc failed ({reason or error})")
    which = f"-{prefix}..." if prefix else "solver"
    return InputError(f"PETSc refused the {which} options ({reason or error}); check their values")


def indices(values: Any) -> Array:
    """Integers in PETSc's own type, which is 32 or 64 bits wide."""
    return np.ascontiguousarray(values, dtype=PETSc.IntType)
