"""What flows in through each side, and what sources and reactions add.

Where p is prescribed, ∫ a·n v is the residual tested with v. Any v that is 1 on the side and 0 on
the other such sides gives the full solution's flow. A smooth one gives a reduced solution's flow
best, since the error is the pairing of ∇v with the flux's error. These v add up to 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array
from ...formulas.graph import ZERO, Node, apply, variable
from ...formulas.program import Program, evaluate
from ...problem.geometry import dot
from ...runtime.team import Team
from ..forms.discretisation import Discretisation
from ..forms.region import directions
from ..forms.weak_form import ENDS, WeakForm
from ..spaces.expansion import Expansion
from ..spaces.space import Space
from .integrals import Integral

_KNOT_RATIO = 4  # between the distances from an end at which the test functions are shaped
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
    sides, form = discretisation.form.equation.boundary, discretisation.form
    held = [name for name, each in sides.items() if each.dirichlet or each.constrained]
    # On a switch, p is held too, and the side's formula would magnify its slightest error.
    held += [name for name in form.laws.switching_sides if name not in held]
    knots = _knots(discretisation, held)
    tests = _Tests(team, discretisation, p, knots, exact)

    channels = dict(form.operator.formulas) if len(held) > 1 else {}
    channels[0] = form.operator.formulas.get(0, ZERO)
    residual, reaction = tests.load(None, channels), -tests.net[0]
    source = tests.source()
    residual = residual - source
    inflow = dict.fromkeys(sides, 0.0)
    for name, outflow in form.sides.items():
        if name not in held:
            load = tests.load(name, {0: -outflow.residual.formulas.get(0, ZERO)})
            inflow[name], residual = load.sum(), residual - load
    if len(held) == 1:
        inflow[held[0]] = residual.sum()
        tests.load(held[0], {0: _normal_flux(discretisation, held[0])})  # for `gross` alone
    elif held:
        # At a node that sides share, each takes what its gradient gives, and an equal part of the
        # rest. At any other node the gradient's flow cancels.
        direct = {name: tests.load(name, {0: _normal_flux(discretisation, name)}) for name in held}
        rest = residual - sum(direct.values())
        for name, share in zip(held, _shares(discretisation, held, knots), strict=True):
            inflow[name] = direct[name].sum() + np.vdot(share, rest)
    *by_side, added, reacted = (team.sum([*inflow.values(), source.sum(), reaction]) + 0.0).tolist()
    magnitudes: dict[str | None, float] = {}
    for (side, _), gross in zip(tests.gross, team.sum([g for _, g in tests.gross]), strict=True):
        magnitudes[side] = float(np.fmax(magnitudes.get(side, 0.0), gross))
    return Flows(dict(zip(sides, by_side, strict=True)), {}, added, reacted, magnitudes)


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
        self._hats = np.array([np.interp(nodes, knots, unit) for unit in np.eye(len(knots))]).T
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


def _normal_flux(discretisation: Discretisation, side: str) -> Node:
    """a·n times the area element, from the gradient."""
    fluxes = [
        discretisation.form.operator.formulas.get(i, ZERO)
        for i in range(1, len(discretisation.form.state))
    ]
    if side in ENDS:
        return fluxes[0] if side == ENDS[1] else -fluxes[0]
    known = discretisation.section.boundary(side).variables
    names = [f"n_{axis}" for axis in discretisation.form.axes[1:]]
    return dot(fluxes[1:], [variable(name) if known[name].any() else ZERO for name in names])


def _knots(discretisation: Discretisation, held: list[str]) -> Array:
    """Fractions of x: both ends, and graded from each end's first node where it meets a wall."""
    nodes, knots = discretisation.x.node_fractions[0], [0.0, 1.0]
    if set(held) - set(ENDS):
        for end, distances in zip(ENDS, (nodes, 1 - nodes[::-1]), strict=True):
            if end in held:
                levels = np.arange(np.log(1 / distances[1]) / np.log(_KNOT_RATIO))
                index = np.r_[1, np.searchsorted(distances, distances[1] * _KNOT_RATIO**levels)]
                knots.extend(nodes[index] if end == ENDS[0] else nodes[::-1][index])
    return np.unique(knots)


def _shares(discretisation: Discretisation, held: list[str], knots: Array) -> Array:
    """Shepard's partition of unity, by inverse distance; shape (sides, knots, section nodes)."""
    along = discretisation.x.length * knots[:, None]
    ends = dict(zip(ENDS, (along, discretisation.x.length - along), strict=True))
    nodes = np.column_stack(discretisation.section.node_fractions) * _extents(discretisation)
    distances = np.empty((len(held), len(knots), len(nodes)))
    for index, side in enumerate(held):
        distances[index] = (
            ends[side] if side in ENDS else _distances(discretisation.section, side, nodes)
        )
    nearest = distances.min(axis=0)
    weights = np.where(distances == nearest, 1.0, nearest / np.where(distances, distances, 1.0))
    return weights / weights.sum(axis=0)


def _extents(discretisation: Discretisation) -> Array:
    """The section's typical width, and in 3D its height."""
    geometry = discretisation.geometry
    place = {"x": discretisation.x.points, "eta": 0.5}
    sizes = Program([geometry.width, geometry.height])(place)
    return np.array([np.mean(size) for size in sizes[: discretisation.section.dimension]])


def _distances(section: Space, side: str, nodes: Array) -> Array:
    on_side = nodes[section.boundary(side).nodes]
    for axis, line in enumerate(section.lines):
        if side in line.sides:
            return np.abs(nodes[:, axis] - on_side[0, axis])
    from scipy.spatial import cKDTree  # only triangles pay for this import

    return cKDTree(on_side).query(nodes)[0]
