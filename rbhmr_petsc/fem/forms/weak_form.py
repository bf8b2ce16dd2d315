"""The equation on the reference domain, as the integrands of its weak form.

With the state u = (p, ∂p/∂x, ∂p/∂η, and in 3D ∂p/∂ζ) and the same list v of a test function,

    ⟨F(p), v⟩ = ∫ Σ_i F_i(x, η, ζ, u) v_i − ∫ S v_0 + Σ_sides ∫ G(x, η, ζ, p) v_0.

The F_i are the *channels*. The transverse, reduced and full systems all evaluate them. In time
there is one more, the storage: ⟨B(p), v⟩ = ∫ b v_0, and B(p)′ + F(p) = 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...formulas.derivatives import derivative, derivatives
from ...formulas.graph import (
    ONE,
    ZERO,
    Node,
    apply,
    parameter,
    substitute,
    substitute_all,
    variable,
)
from ...formulas.parameters import NO_PARAMETERS, Parameters
from ...formulas.program import Program
from ...formulas.separation import separated
from ...problem.equation import ENDS, Equation
from ...problem.geometry import AXES, REFERENCE_AXES, Geometry
from ..spaces.line import Line
from ..spaces.space import Space
from .laws.laws import Laws
from .laws.spacing import Spacing

STATE = ("u0", "u1", "u2", "u3")
Entry = tuple[int, int]
_SHIFT = "the shift"  # a parameter that no user can name


class Integrands:
    """The formulas of a family that are not identically zero, evaluated together."""

    def __init__(
        self,
        formulas: dict[Any, Node],
        derivatives: bool = False,
        parameters: Parameters = NO_PARAMETERS,
    ) -> None:
        self._nodes = {key: node for key, node in formulas.items() if node is not ZERO}
        self._derivatives, self._parameters = derivatives, parameters

    @cached_property
    def formulas(self) -> dict[Any, Node]:
        """The formulas by key, with numbers in place of their parameters."""
        return self._parameters.bind(self._nodes)

    @cached_property
    def _program(self) -> Program:
        return Program(list(self._nodes.values()), self._parameters)

    def __call__(self, place: Mapping[str, Any], state: Iterable[Any] = ()) -> dict[Any, Array]:
        """The values of `compact`, as read-only views of the shape of all inputs together."""
        state = tuple(state)
        shape, values = np.broadcast(*place.values(), *state).shape, self.compact(place, state)
        views: dict[Node, Array] = {}
        for key, node in self._nodes.items():
            if values[key].shape != shape:
                if node not in views:
                    views[node] = np.broadcast_to(values[key], shape)
                values[key] = views[node]
        return values

    def compact(self, place: Mapping[str, Any], state: Iterable[Any] = ()) -> dict[Any, Array]:
        """Values by key, each a scalar or of the shape of just the inputs that it depends on.

        Equal formulas give the same array, which may be an input: do not write to them.
        """
        inputs = {**place, **dict(zip(STATE, state, strict=False))}
        values = self._program(inputs)
        distinct = {id(value): value for value in values} if self._derivatives else {}
        if not all(np.isfinite(value).all() for value in distinct.values()):
            values = self._program(inputs, zero_absorbs=True)
            # At a cusp in p, such as a soil's saturation, Newton's method takes the flat side.
            values = [
                np.where(np.isinf(value), 0.0, value) if np.ndim(key) and not key[1] else value
                for key, value in zip(self._nodes, values, strict=True)
            ]
        return dict(zip(self._nodes, values, strict=True))


class Outflow(NamedTuple):
    """What v alone tests, such as a side's G: it has the key 0, and its slope in p has (0, 0)."""

    residual: Integrands
    jacobian: Integrands

    @classmethod
    def of(cls, formula: Node) -> Outflow:
        """From G."""
        slope = Integrands({(0, 0): derivative(formula, STATE[0])}, derivatives=True)
        return cls(Integrands({0: formula}), slope)


class WeakForm:
    """The integrands of one equation. `axes` and `state` name their variables.

    operator     F_i by i, without the source
    source       S, under the key 0
    residual     F_i by i, with F_0 − S in place of F_0
    source_terms pairs of formulas with S = Σ f(x) g(η, ζ), if it has that form; else none
    checked      `residual` without the `source_terms`, and under "ellipticity" the least
                 eigenvalue of sym ∂a/∂∇p
    jacobian     ∂F_i/∂u_j by (i, j)
    storage      b under the key 0, and ∂b/∂p under (0, 0); it is p times the volume
    sides        the outflow of each side with a nonzero flux condition
    metric       the g_ij, for 0 < i ≤ j, with |v|₁² = ∫ Σ g_ij v_i v_j; under (0, 0) the volume

    Equations that differ only in the values of their parameters share all derivatives and programs.
    The form `on` a mesh may differ from the one as `written`, where the `laws` are singular.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation, self._mapped = equation, dict[Node, Node]()
        self._written: WeakForm | None = None
        self._last: WeakForm | None = None
        self._shift = 0.0
        dimension, parameters = equation.geometry.dimension, equation.parameters
        self.axes, self.state = REFERENCE_AXES[:dimension], STATE[: dimension + 1]
        self._terms = _Terms.of(equation.parametric or equation)
        known = _cases(self._terms) if equation.parametric else {}
        case = parameters.specialise(self._terms)
        self._take(known.setdefault(case, case))

    def _take(self, terms: _Terms) -> None:
        self._case, parameters = terms, self.equation.parameters

        def family(formulas: dict[Any, Node], derivatives: bool = False) -> Integrands:
            return Integrands(formulas, derivatives, parameters)

        self.operator = family(terms.channels)
        self.source = family({0: terms.load})
        self.residual = family(terms.residual)
        self.ellipticity = parameters.bind(terms.ellipticity)
        self.source_terms = parameters.bind(terms.source_terms)
        rest = terms.channels if self.source_terms else terms.residual
        self.checked = family({**rest, "ellipticity": terms.ellipticity})
        self.jacobian = family(terms.jacobian, derivatives=True)
        self.sides = {
            side: Outflow(family({0: outflow}), family({(0, 0): slope}, derivatives=True))
            for side, (outflow, slope) in terms.outflows.items()
        }
        self.metric = family(terms.metric)

    @property
    def written(self) -> WeakForm:
        """The form of the equation as it was given, which belongs to no mesh."""
        return self._written or self

    @cached_property
    def laws(self) -> Laws:
        """What is singular about the equation's dependence on p."""
        return Laws(self.equation)

    def on(self, x: Line, section: Space) -> WeakForm:
        """The form that the discrete equations in these spaces take."""
        if self.laws.are_plain:
            return self
        written, terms = self.written, _Terms.of(self.equation)
        flux, outflows = self.laws.on(Spacing.of(x, section), written.mapped, self.state)
        inflows = tuple((s, -outflows[s] if s in outflows else g) for s, g in terms.inflows)
        reaction = outflows.get(None, terms.reaction)
        terms = replace(terms, flux=flux, reaction=reaction, inflows=inflows)
        other = written._last
        if other is None or other._case != terms:
            other = copy(written)
            other._written, other._last = written, None
            other._take(terms)
            written._last = other
        return other.shifted(self._shift) if self._shift else other

    @cached_property
    def storage(self) -> Outflow:
        """See above. A steady solve never asks for it."""
        (stored, slope), parameters = self._case.storage, self.equation.parameters
        return Outflow(
            Integrands({0: stored}, False, parameters),
            Integrands({(0, 0): slope}, True, parameters),
        )

    def shifted(self, shift: float) -> WeakForm:
        """This form with σB′ + F′ as its `jacobian`. All shifts σ but 0 share one program."""
        other, terms = copy(self), self._case
        parameters = Parameters({**self.equation.parameters.values, _SHIFT: shift})
        other.jacobian = Integrands(terms.shifted if shift else terms.jacobian, True, parameters)
        other._shift = shift
        return other

    def sensitivity(self, name: str) -> tuple[Integrands, dict[str, Integrands]]:
        """The derivatives by a parameter of `residual`, and of each side's G, at a fixed state.

        The ends in x and the places of jumps count as fixed.
        """
        parameters = self.equation.parameters
        if name not in parameters.values:
            raise KeyError(name)

        def slopes(formulas: dict[int, Node]) -> Integrands:
            found = parameters.specialise(derivatives([*formulas.values()], parameter(name)))
            return Integrands(dict(zip(formulas, found, strict=True)), True, parameters)

        sides = {side: slopes({0: pair[0]}) for side, pair in self._terms.outflows.items()}
        return slopes(self._terms.residual), sides

    @cached_property
    def _to_reference(self) -> dict[str, Node]:
        return to_reference(self.equation.geometry)

    @property
    def is_linear(self) -> bool:
        """Whether the Jacobian is the same at every state."""
        families = self.jacobian, *(side.jacobian for side in self.sides.values())
        return all(
            node.variables.isdisjoint(STATE) for each in families for node in each.formulas.values()
        )

    def mapped(self, formula: Node) -> Node:
        """A formula in the physical coordinates, p and ∇p, rewritten in `axes` and `state`."""
        if formula not in self._mapped:
            self._mapped[formula] = substitute(formula, self._to_reference)
        return self._mapped[formula]

    def surface(self, side: str) -> Node:
        """A side's area element. On a wall it depends on the normal of the section's boundary."""
        return surface(self.equation.geometry, side)


@dataclass(frozen=True)
class _Terms:
    """What a weak form is made from, and its formulas, which keep their parameters."""

    geometry: Geometry
    flux: tuple[Node, ...]
    reaction: Node
    source: Node
    inflows: tuple[tuple[str, Node], ...]
    lagged: bool

    @classmethod
    def of(cls, equation: Equation) -> _Terms:
        geometry = replace(equation.geometry, x0=0.0, x1=1.0)  # no formula holds the ends
        inflows = tuple((side, c.value) for side, c in equation.boundary.items() if not c.dirichlet)
        return cls(
            geometry, equation.flux, equation.reaction, equation.source, inflows, equation.lagged
        )

    def _mapped(self, *formulas: Node) -> list[Node]:
        return substitute_all(formulas, self._to_reference)

    @cached_property
    def _to_reference(self) -> dict[str, Node]:
        return to_reference(self.geometry)

    @cached_property
    def channels(self) -> dict[int, Node]:
        reaction, *flux = self._mapped(self.reaction, *self.flux)
        fluxes = self.geometry.reference_flux(flux)
        return dict(enumerate([self.geometry.volume * reaction, *fluxes]))

    @cached_property
    def load(self) -> Node:
        return self.geometry.volume * self._mapped(self.source)[0]

    @cached_property
    def residual(self) -> dict[int, Node]:
        return {**self.channels, 0: self.channels[0] - self.load}

    @cached_property
    def source_terms(self) -> list[tuple[Node, Node]]:
        return separated(self.load, "x", REFERENCE_AXES[1:]) or []

    @cached_property
    def ellipticity(self) -> Node:
        return self._mapped(_ellipticity(self.flux))[0]

    @cached_property
    def jacobian(self) -> dict[Entry, Node]:
        columns = [derivatives([*self.channels.values()], STATE[j]) for j in self.channels]
        if self.lagged:  # what is left of the slopes in p can only steady the iteration
            columns[0] = [apply("max", columns[0][0], 0), *[ZERO] * len(self.flux)]
        return {(i, j): columns[j][i] for i, j in product(self.channels, repeat=2)}

    @cached_property
    def storage(self) -> tuple[Node, Node]:
        stored = self.geometry.volume * variable(STATE[0])
        return stored, derivative(stored, STATE[0])

    @cached_property
    def shifted(self) -> dict[Entry, Node]:
        return {**self.jacobian, (0, 0): self.jacobian[0, 0] + parameter(_SHIFT) * self.storage[1]}

    @cached_property
    def outflows(self) -> dict[str, tuple[Node, Node]]:
        found = {
            side: -self._mapped(inflow)[0] * surface(self.geometry, side)
            for side, inflow in self.inflows
            if inflow is not ZERO
        }
        return {side: (outflow, derivative(outflow, STATE[0])) for side, outflow in found.items()}

    @cached_property
    def metric(self) -> dict[Entry, Node]:
        geometry, axes = self.geometry, range(self.geometry.dimension)
        units = [[ONE if i == k else ZERO for i in axes] for k in axes]
        rows = [geometry.reference_flux(geometry.gradient(unit)) for unit in units]
        pairs = combinations_with_replacement(axes, 2)
        return {(0, 0): geometry.volume, **{(i + 1, j + 1): rows[i][j] for i, j in pairs}}


@lru_cache(maxsize=1)
def _cases(terms: _Terms) -> dict[_Terms, _Terms]:
    """The special cases that were met of the latest equation. Older ones let go of their fields."""
    return {}


def to_reference(geometry: Geometry) -> dict[str, Node]:
    """The physical coordinates, p and ∇p, as formulas in the reference ones and the state."""
    p, *slopes = map(variable, STATE[: geometry.dimension + 1])
    gradient = zip(AXES, geometry.gradient(slopes), strict=False)
    return {**geometry.coordinates, "p": p, **{f"p_{axis}": each for axis, each in gradient}}


def surface(geometry: Geometry, side: str) -> Node:
    """A side's area element, in the reference coordinates and the normal of the section."""
    axes = REFERENCE_AXES[1 : geometry.dimension]
    across = [ZERO if side in ENDS else variable(f"n_{axis}") for axis in axes]
    return geometry.surface([ONE if side in ENDS else ZERO, *across])


def _ellipticity(flux: Sequence[Node]) -> Node:
    axes = range(len(flux))
    slopes = [derivatives(flux, f"p_{AXES[j]}") for j in axes]
    matrix = [
        [slopes[i][i] if i == j else (slopes[i][j] + slopes[j][i]) * 0.5 for j in axes]
        for i in axes
    ]
    if all(matrix[i][j] is ZERO for i in axes for j in range(i)):
        diagonal = dict.fromkeys(matrix[i][i] for i in axes)
        return reduce(lambda left, right: apply("min", left, right), diagonal)
    return _least_of_two(matrix) if len(matrix) == 2 else _least_of_three(matrix)


def _least_of_two(matrix: list[list[Node]]) -> Node:
    """As determinant over the larger eigenvalue, which does not cancel under anisotropy."""
    (xx, mixed), (_, yy) = matrix
    larger = (xx + yy) * 0.5 + apply("sqrt", ((xx - yy) * 0.5) ** 2 + mixed**2)
    return apply("where", apply("lt", 0, larger), (xx * yy - mixed**2) / larger, larger)


def _least_of_three(matrix: list[list[Node]]) -> Node:
    """The least eigenvalue of a symmetric matrix, by the trigonometric solution of the cubic."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = matrix
    mean = (xx + yy + zz) / 3
    xx, yy, zz = xx - mean, yy - mean, zz - mean
    spread = apply("sqrt", (xx**2 + yy**2 + zz**2 + (xy**2 + xz**2 + yz**2) * 2) / 6)
    determinant = xx * (yy * zz - yz**2) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    cosine = apply("max", apply("min", determinant / (spread**3 * 2), 1), -1)
    least = mean + spread * 2 * apply("cos", (apply("acos", cosine) + 2 * np.pi) / 3)
    return apply("where", apply("lt", 0, spread**3), least, mean)
