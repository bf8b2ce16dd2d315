"""How to solve a problem: the choices that the command line and Python share."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..problem.values import parse_mesh, parse_number, shown, suggestion

if TYPE_CHECKING:
    from ..fem.expansion import Expansion

METHODS = ("enriched", "published", "reference")
DEFAULT_MESH = (200, 100)
DEFAULT_TOL = 1e-4


@dataclass(frozen=True)
class Options:
    """Checked choices. Afterwards exactly one of `tol` and `modes` is None.

    `tol_given` tells a tolerance that the user asked for from the default one.
    """

    mesh: tuple[int, int] = DEFAULT_MESH
    method: str = METHODS[0]
    tol: float | None = None
    modes: int | None = None
    compare: bool = False
    no_bound: bool = False
    seed: int = 0
    basis: Expansion | None = None
    tol_given: bool = False

    def __post_init__(self) -> None:
        self._refuse_conflicts()
        checked = {
            "mesh": parse_mesh(self.mesh),
            "tol": _tolerance(self.tol) if self.modes is None else None,
            "modes": None if self.modes is None else whole_number(self.modes, "modes", 1),
            "compare": switch(self.compare, "compare"),
            "no_bound": switch(self.no_bound, "no_bound"),
            "seed": whole_number(self.seed, "seed", 0),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.modes is not None and self.modes > self.mesh[1] + 1:
            raise InputError(
                f"{self.modes} modes do not fit on {self.mesh[1]} cells in y; "
                "ask for fewer modes or a finer mesh"
            )

    @property
    def settings(self) -> dict[str, Any]:
        """The choices as plain values, for the result file."""
        return {**vars(self), "mesh": list(self.mesh), "basis": self.basis is not None}

    def _refuse_conflicts(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            hint = suggestion(self.method, METHODS)
            raise InputError(f"there is no method {shown(self.method)}; {hint}")
        if self.tol is not None and self.modes is not None:
            raise InputError("tol and modes each decide how many modes to use; give one of them")
        if self.modes is not None and self.method == "reference":
            raise InputError("the reference method has no modes; leave out modes or the method")
        if self.basis is not None and self.method != "enriched":
            raise InputError(
                f"only the enriched method starts from a basis, not the {self.method} one; "
                "leave out the basis or the method"
            )


def whole_number(value: Any, what: str, least: int) -> int:
    """An integer from `least` up, given as a number or as text."""
    exact = isinstance(value, Integral) and not isinstance(value, bool)
    digits = isinstance(value, str) and value.isdecimal() and len(value) < 40
    number = int(value) if exact or digits else parse_number(value, what)
    if number != int(number) or number < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {shown(value)}")
    return int(number)


def switch(value: Any, what: str) -> bool:
    """True or False. Text is refused, since "no" would count as true."""
    if getattr(value, "ndim", 0) or value not in (True, False, None):
        raise InputError(f"{what} must be True or False, not {shown(value)}")
    return bool(value)


def _tolerance(value: Any) -> float:
    tol = DEFAULT_TOL if value is None else parse_number(value, "tol")
    if not 0 < tol < 1:
        raise InputError(f"tol is a relative error, so it lies between 0 and 1; not {tol:g}")
    return tol
