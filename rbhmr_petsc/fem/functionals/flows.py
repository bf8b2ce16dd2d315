"""What flows in through each side and each named part, and what sources and reactions add.

Where p is prescribed, ∫ a·n v is the residual tested with v. Any v that is 1 on the piece and 0 on
the other such pieces gives the full solution's flow. A smooth one gives a reduced solution's flow
best, since the error is the pairing of ∇v with the flux's error. These v add up to 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array
from ...formulas.graph import ONE, ZERO, Node, apply, constant, variable
from ...formulas.program import evaluate
from ...problem.equation import by_part
from ...problem.geometry import dot
from ...runtime.team import Team
from ..forms.discretisation import Discretisation
from ..forms.region import directions
from ..forms.weak_form import ENDS, WeakForm
from ..spaces.expansion import Expansion
from ..spaces.space import Space
from .integrals import Integral
from .partition import Partition, Piece
from .quadrature import integrate

_CURVE_POINTS = 2e5  # of a cubature: about five digits of a round part's area
_CANCELLED = 1e-3  # of what flows both ways: a smaller net flow is too small to measure errors by

# A formula's compiled code goes when the formula does, so these live as long as their form.
_formulas: WeakKeyDictionary[WeakForm, set[Node]] = WeakKeyDictionary()


class Infinite(NamedTuple):
    """The `sides` and named `parts` whose flow is infinite; `gross` has sides where ∫ |a·n| is."""

    sides: frozenset[str] = frozenset()
    parts: frozenset[str] = frozenset()
    gross: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Flows:
    """∫ a·n by side and by named part, ∫ s and −∫ c, all positive into the domain.

    `magnitudes` has the largest integral of such an integrand's magnitude: by side, and under None
    for the domain. The numbers of `infinite` flows are those of the mesh, and grow with it.
    """

    inflow: dict[str, float]
    parts: dict[str, float]
    source: float
    reaction: float
    magnitudes: dict[str | None, float]
    infinite: Infinite = Infinite()

    def without(self, infinite: Infinite) -> Flows:
        """The same flows, of which the properties leave these out."""
        return replace(self, infinite=infinite)

    @property
    def terms(self) -> Array:
        """The finite inflows of sides and parts, the source and the reaction."""
        sides = [flow for side, flow in self.inflow.items() if side not in self.infinite.sides]
        parts = [flow for name, flow in self.parts.items() if name not in self.infinite.parts]
        return np.array([*sides, *parts, self.source, self.reaction])

    @property
    def gross(self) -> float:
        """The largest finite one of the `magnitudes`."""
        finite = [each for side, each in self.magnitudes.items() if side not in self.infinite.gross]
        return float(np.nanmax([0.0, *finite]))

    @property
    def largest(self) -> float:
        """The flow against which errors in the others are measured."""
        return max(float(np.abs(self.terms).max()), _CANCELLED * self.gross)

    @property
    def balance(self) -> float:
        """The sum over the sides and the domain, in which infinite flows cancel, over `largest`."""
        total = sum(self.inflow.values()) + self.source + self.reaction
        return total / self.largest if self.largest else 0.0


def flows(team: Team, discretisation: Discretisation, p: Expansion, exact: bool = True) -> Flows:
    """The flows of p. Collective. Unless `exact`, a large mesh gets an empirical quadrature."""
    form, sides = discretisation.form, discretisation.form.equation.boundary
    pieces = [Piece(side, name) for side, each in sides.items() for name in each.names]
    holds = {piece: _indicator(form, piece, holding=True) for piece in pieces}
    held = [piece for piece in pieces if holds[piece] is not ZERO]
    partition = Partition(discretisation, held)
    tests = _Tests(team, discretisation, p, partition.knots, exact)

    channels = dict(form.operator.formulas) if len(held) > 1 else {}
    channels[0] = form.operator.formulas.get(0, ZERO)
    residual, reaction = tests.load(None, channels), -tests.net[0]
    source = tests.source()
    residual = residual - source
    given = {side: -each.residual.formulas.get(0, ZERO) for side, each in form.sides.items()}
    inflow = dict.fromkeys(pieces, 0.0)
    for piece in pieces:
        flux = apply("where", _indicator(form, piece), given.get(piece.side, ZERO), ZERO)
        if flux is not ZERO:
            load = tests.load(piece.side, {0: flux})
            inflow[piece], residual = load.sum(), residual - load
    # Where pieces meet, each takes what its gradient gives, and its share of the rest. At any
    # other node the gradient's flow cancels.
    for piece in held:
        flux = _normal_flux(form, discretisation.section, piece.side) - given.get(piece.side, ZERO)
        load = partition.held * tests.load(piece.side, {0: apply("where", holds[piece], flux, 0)})
        inflow[piece], residual = inflow[piece] + load.sum(), residual - load
    for piece, share in zip(held, partition.shares, strict=True):
        inflow[piece] += np.vdot(share, residual)

    *totals, added, reacted = (team.sum([*inflow.values(), source.sum(), reaction]) + 0.0).tolist()
    by_side, by_name = dict.fromkeys(sides, 0.0), {}
    moved = _between_points(team, form, p) if exact and discretisation.section.dimension > 1 else {}
    for piece, flow in zip(pieces, totals, strict=True):
        flow += moved.get(piece, 0.0)
        by_side[piece.side] += flow
        if piece.name is not None:
            by_name[piece.name] = flow
    magnitudes: dict[str | None, float] = {}
    for (side, _), gross in zip(tests.gross, team.sum([g for _, g in tests.gross]), strict=True):
        magnitudes[side] = float(np.fmax(magnitudes.get(side, 0.0), gross))
    return Flows(by_side, by_name, added, reacted, magnitudes)


def _between_points(team: Team, form: WeakForm, p: Expansion) -> dict[Piece, float]:
    """What the Gauss points give to the wrong piece, where a curve parts one condition.

    No error of p shows along such a curve, so no mesh would be refined for it.
    """
    moved: dict[Piece, float] = {}
    for side, condition in form.equation.boundary.items():
        *pieces, last = (Piece(side, name) for name in condition.names)
        is_alike = len({replace(part, name=None, where=ONE) for part in condition.parts}) == 1
        if pieces and (condition.dirichlet or (is_alike and not condition.constrained)):
            area = form.surface(side)
            flux = form.mapped(condition.value)
            if condition.dirichlet:
                flux = _normal_flux(form, p.spaces[1], side) / area
            for piece in pieces:
                own = apply("where", _indicator(form, piece), flux, 0)
                fine = integrate(
                    p, form.equation.geometry, own, side, team, most_points=_CURVE_POINTS
                )
                moved[piece] = fine.value - Integral(p, side, team).of({0: own * area})[0]
            moved[last] = -sum(map(moved.__getitem__, pieces))
    return moved


def _indicator(form: WeakForm, piece: Piece, holding: bool = False) -> Node:
    """1 on the piece, or only where it is `holding` p, and 0 on the rest of its side."""
    parts, own = form.equation.boundary[piece.side].all_parts, piece.parts(form, holding)
    return form.mapped(by_part(parts, lambda part: constant(parts.index(part) in own)))


class _Tests:
    """Products of the section's basis with hat functions along x, which peak at the `knots`.

    A *load* is this rank's part of the integrals against them, shape (knots, section nodes).
    `net` and `gross` collect the plain integral of each load's channel 0, and of its magnitude.
    """

    def __init__(
        self, team: Team, discretisation: Discretisation, p: Expansion, knots: Array, exact: bool
    ) -> None:
        self._team, self._discretisation, self._p, self._exact = team, discretisation, p, exact
        nodes = discretisation.x.node_fractions[0]
        units = np.eye(len(knots))
        self._hats = np.array([np.interp(nodes, nodes[knots], unit) for unit in units]).T
        self.net: list[float] = []
        self.gross: list[tuple[str | None, float]] = []

    def load(self, side: str | None, channels: dict[int, Node]) -> Array:
        """Σ_i ∫ F_i v_i, over the domain or a side."""
        integral = Integral(self._p, side, self._team, self._exact)
        along, across = integral.along, integral.across
        hats = [along.at_points(self._hats, order) for order in range(1 + (1 in channels))]
        magnitude = apply("abs", channels[0])
        _formulas.setdefault(self._discretisation.form, set()).add(magnitude)
        tests = {i: hats[directions(i)[0]] for i in channels}
        moments = integral.moments(
            {**channels, "gross": magnitude}, {**tests, "gross": np.ones((len(along.weights), 1))}
        )
        self.net.append(moments[0].sum(axis=0) @ across.weights)
        self.gross.append((side, moments.pop("gross")[0] @ across.weights))
        moments[0] += moments.pop(1, 0.0)  # both meet the section's functions as they are
        parts = [across.assemble_vector(f.T, directions(i)[1]) for i, f in moments.items()]
        return sum(parts[1:], parts[0]).T

    def source(self) -> Array:
        """∫ S v. A sum of products is integrated exactly, however narrow its features are."""
        form, x, section = (
            self._discretisation.form,
            self._discretisation.x,
            self._discretisation.section,
        )
        if not form.source_terms:
            return self.load(None, {0: form.source.formulas.get(0, ZERO)})
        along, across = (
            np.array([evaluate(term[k], **each.variables) for term in form.source_terms]).T
            for k, each in enumerate((x, section))
        )
        along /= self._team.size
        self.gross.append((None, (x.weights @ np.abs(along)) @ (section.weights @ np.abs(across))))
        return self._hats.T @ x.assemble_vector(along) @ section.assemble_vector(across).T


def _normal_flux(form: WeakForm, section: Space, side: str) -> Node:
    """a·n times the area element, from the gradient."""
    fluxes = [form.operator.formulas.get(i, ZERO) for i in range(1, len(form.state))]
    if side in ENDS:
        return fluxes[0] if side == ENDS[1] else -fluxes[0]
    known = section.boundary(side).variables
    names = [f"n_{axis}" for axis in form.axes[1:]]
    return dot(fluxes[1:], [variable(name) if known[name].any() else ZERO for name in names])
