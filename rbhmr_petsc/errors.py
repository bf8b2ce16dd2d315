"""The failures that users see."""

import re
from typing import Any


class InputError(ValueError):
    """The problem, an option or a file cannot be used as given (exit status 2)."""


class SolverError(RuntimeError):
    """A solver failed or the tolerance was missed (exit status 1).

    `solution` is the best result reached, or None where there is none.
    """

    solution: Any = None


class OutOfMemory(SolverError):
    """An allocation failed. A smaller job may still fit."""

    def __init__(
        self, message: str = "the memory ran out; try a coarser mesh, more nodes or --no-bound"
    ) -> None:
        super().__init__(message)


class NewtonFailure(SolverError):
    """Newton's method did not converge; another start or rule may help."""


class LinearFailure(NewtonFailure):
    """The Krylov solver did not converge; another preconditioner may help."""


class ExplainedFailure(NewtonFailure):
    """A failure whose message already gives its cause and what to try."""


class NoSolution(ExplainedFailure):
    """The solution ends, on this mesh, in a way that suggests that the PDE's does too."""


class UndefinedStart(ExplainedFailure):
    """The equation is not finite at an iterate."""


class InternalError(SolverError):
    """A bug. The message holds the traceback from the rank that met it."""


def is_failed_allocation(error: BaseException) -> bool:
    """Whether Python, NumPy or PETSc was refused memory.

    PETSc's code for that is 55, but some releases, 3.18 among them, give the caller's line number
    instead. Their call stack still ends in the allocator. Newer ones wrap a callback's exception.
    """
    if (code := getattr(error, "ierr", None)) is None:
        return isinstance(error, MemoryError | OutOfMemory)
    if error.__cause__ and is_failed_allocation(error.__cause__):
        return True
    return code == 55 or bool(re.search(r"\bPetsc(Malloc|Realloc)Align\(\)", str(error)))


def shown(value: Any) -> str:
    """A user's value, on one short line."""
    try:
        text = " ".join(repr(value).splitlines())
    except (ValueError, RecursionError):  # an integer or a nesting too large to print
        text = f"a huge {type(value).__name__}"
    return text if len(text) <= 70 else f"{text[:67]}..."
