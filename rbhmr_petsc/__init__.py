"""Steady nonlinear PDEs by hierarchical model reduction with reduced bases (RB-HMR).

The names in `__all__` are the public interface; every submodule is private. They load on
first use, so importing the package starts neither MPI nor PETSc.
"""

from importlib import import_module
from typing import Any

from .errors import InputError, SolverError

__version__ = "0.2.0"

_HOMES = {
    "Problem": "problem.problem",
    "Solution": "solution",
    "solve": "api",
    "sweep": "api",
    "load": "solution",
    "pod": "bases.arrays",
    "geim": "bases.arrays",
    "adaptive_epm": "bases.arrays",
}
__all__ = ["InputError", "SolverError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
