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


def shown(value: Any) -> str:
    """A user's value, on one short line."""
    try:
        text = " ".join(repr(value).splitlines())
    except (ValueError, RecursionError):  # an integer or a nesting too large to print
        text = f"a huge {type(value).__name__}"
    return text if len(text) <= 70 else f"{text[:67]}..."
