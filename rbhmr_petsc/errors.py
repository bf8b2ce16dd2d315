"""The failures that users see."""

from typing import Any


class InputError(ValueError):
    """The problem, an option or a file cannot be used as given (exit status 2)."""


class SolverError(RuntimeError):
    """A solver failed or the tolerance was missed (exit status 1).

    `solution` is the best result reached, or None where there is none.
    """

    solution: Any = None


class InternalError(SolverError):
    """A bug. The message holds the traceback from the rank that met it."""
