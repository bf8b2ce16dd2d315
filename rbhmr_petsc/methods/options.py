"""How to solve a problem: the choices that the command line and Python share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from ..errors import InputError, shown
from ..problem.resolution import Nodes, parse_degree
from ..problem.values import parse_mesh, parse_number, suggestion

if TYPE_CHECKING:
    from ..fem.spaces.expansion import Expansion


@dataclass(frozen=True)
class Traits:
    """What a method can do, so that no caller needs to know it by name."""

    reduced: bool = False  # its answer is a few modes, not the full solution
    enriches: bool = False  # it adds modes on demand: from a basis, or until a bound holds
    general: bool = False  # it serves an accuracy, 3D, parts of a side, caps and floors
    controls_error: bool = True  # it meets a tolerance of its own accord


_TRAITS = {
    "enriched": Traits(reduced=True, enriches=True, general=True),
    "published": Traits(reduced=True, controls_error=False),
    "reference": Traits(general=True),
}
METHODS = tuple(_TRAITS)
DEFAULT_MESH = (200, 100)
DEFAULT_TOL = 1e-4
DEFAULT_ACCURACY = 1e-2  # where no one mesh is both cheap and good enough, as in 3D
_MOST_DIGITS = 39  # a 128-bit seed has so many; `int` refuses very long text


@dataclass(frozen=True)
class Options:
    """Checked choices; `choices.choose` makes them from a user's request.

    On a given `mesh` exactly one of `tol` and `modes` is None, and `tol_given` tells a tolerance
    that the user asked for from the default one. `nodes` has the cells' edges, as fractions, of
    the axes that are not uniform; they overrule the counts in `mesh`. With `triangles`, the
    second count is that of a disc or a mesh file. A mesh that nobody asked for `gives_way` to an
    accuracy if it misses a feature.

    Under an `accuracy`, `mesh`, `tol` and `modes` are None. So is `degree` unless it was asked
    for, and `nodes` are mesh lines to start from. The adaptive loop gives each solve the `start`
    that it found on another mesh, and a sweep gives it a solution whose mesh is `carried` on.
    """

    mesh: tuple[int, ...] | None = DEFAULT_MESH
    method: str = METHODS[0]
    tol: float | None = None
    modes: int | None = None
    compare: bool = False
    no_bound: bool = False
    seed: int = 0
    basis: Expansion | None = None
    tol_given: bool = False
    degree: int | None = None
    nodes: Nodes = field(default_factory=dict)
    accuracy: float | None = None
    certify: bool = False
    triangles: bool = False
    gives_way: bool = False
    start: Expansion | None = None
    carried: Expansion | None = None

    def __post_init__(self) -> None:
        has_tol = self.tol is not None or (self.modes is None and self.mesh is not None)
        default_degree = None if self.mesh is None else 1
        checked = {
            "mesh": None if self.mesh is None else self._cell_counts(),
            "degree": default_degree if self.degree is None else parse_degree(self.degree),
            "tol": _tolerance(self.tol) if has_tol else None,
            "modes": None if self.modes is None else whole_number(self.modes, "modes", 1),
            "seed": whole_number(self.seed, "seed", 0),
            **{key: switch(vars(self)[key], key) for key in ("compare", "no_bound", "certify")},
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._refuse_conflicts()

    @property
    def traits(self) -> Traits:
        """What the method can do."""
        return _TRAITS[self.method]

    def given_way(self) -> Options:
        """The same request with the default accuracy in place of the default mesh."""
        degree = None if self.degree == 1 else self.degree
        return replace(
            self, mesh=None, tol=None, degree=degree, accuracy=DEFAULT_ACCURACY, gives_way=False
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The choices as plain values, for the result file."""
        return {
            **{key: each for key, each in vars(self).items() if key not in ("start", "carried")},
            "mesh": self.mesh and list(self.mesh),
            "nodes": {axis: list(fractions) for axis, fractions in self.nodes.items()},
            "basis": self.basis is not None,
        }

    def _cell_counts(self) -> tuple[int, ...]:
        return tuple(
            len(self.nodes[axis]) - 1 if axis in self.nodes else count
            for axis, count in zip("xyz", parse_mesh(self.mesh, most=3), strict=False)
        )

    def _refuse_conflicts(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            hint = suggestion(self.method, METHODS)
            raise InputError(f"there is no method {shown(self.method)}; {hint}")
        traits, method = self.traits, f"the {self.method} method"
        if self.tol is not None and self.modes is not None:
            raise InputError("tol and modes each decide how many modes to use; give one of them")
        if self.modes is not None and not traits.reduced:
            raise InputError(f"{method} has no modes; leave out modes or the method")
        if self.basis is not None and not traits.enriches:
            raise InputError(
                f"only the enriched method starts from a basis, not the {self.method} one; "
                "leave out the basis or the method"
            )
        if self.accuracy is not None and not traits.general:
            raise InputError(
                f"{method} cannot choose a mesh for an accuracy; "
                "give a mesh, or leave out the method"
            )
        if self.certify and not traits.enriches:
            raise InputError(
                f"only the enriched method can certify, not the {self.method} one; "
                "leave out certify or the method"
            )
        if self.certify and self.no_bound:
            raise InputError("certify needs the bound, which no-bound skips; give one of them")
        if self.certify and self.modes is not None:
            raise InputError(
                "certify adds modes until the bound meets the tolerance; "
                "give tol instead of modes, or leave out certify"
            )


def whole_number(value: Any, what: str, least: int) -> int:
    """An integer from `least` up, given as a number or as text."""
    exact = isinstance(value, Integral) and not isinstance(value, bool)
    digits = isinstance(value, str) and value.isdecimal() and len(value) <= _MOST_DIGITS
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
