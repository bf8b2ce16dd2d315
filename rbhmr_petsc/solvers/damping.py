"""Deuflhard's natural monotonicity test, which does not depend on the units of the equation."""

from __future__ import annotations

from typing import Any


def contracts(correction: Any, step: Any, damping: float) -> Any:
    """Whether a step of that length, scaled by `damping`, has left a short enough `correction`.

    That is the next Newton step, taken with the old Jacobian. For a linear equation it has
    1 − damping of the step's length, and a quarter of that gain is enough.
    """
    return correction <= (1 - damping / 4) * step
