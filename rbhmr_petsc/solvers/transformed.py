"""Kirchhoff's transform u = ∫ s dp, of an equation whose flux is s(p) times one without p.

In u the flux has no law left, however s jumps or peaks. The full solver finds u, and p is then
its image at the nodes.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import EPSILON, ROUNDING, Array
from ..bases.compression import factorise
from ..errors import NewtonFailure
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.kirchhoff import split
from ..fem.forms.laws.samples import FLAT, GRADIENT
from ..fem.forms.weak_form import WeakForm
from ..fem.functionals.measures import extremes
from ..fem.spaces.expansion import Expansion
from ..formulas.curves import Curve
from ..formulas.derivatives import derivative
from ..formulas.graph import ONE, ZERO, Node, apply, substitute, table, variable
from ..formulas.intervals import enclose
from ..formulas.program import evaluate
from ..problem.equation import Condition, Equation, Part
from ..runtime.team import Team
from .nested import solve_full

_CHANGE, _MOST_ROWS = 2e-3, 1 << 17  # of s from one row of its table to the next
_BEND = 1e-8  # the relative H¹ error that a row may cause, where s is not straight
# Just inside a row's ends, which may be jumps, and at the Gauss points.
_OFFSETS = (1 + np.array([-1 + 1e-6, -(3**-0.5), 3**-0.5, 1 - 1e-6])) / 2
_FIRST_ROWS, _MOST_TABLES, _LEAST_RANGE = 3001, 8, 1e-6


class Transform:
    """Of the `factor` s, tabulated by `rows` of p. The table grows if a solution leaves it."""

    def __init__(self, equation: Equation, factor: Node, rows: Array) -> None:
        self._equation, self._factor, self._zero = equation, factor, np.mean(rows[[0, -1]])
        self._origins: WeakKeyDictionary[Expansion, tuple[Discretisation, Expansion]]
        self._origins = WeakKeyDictionary()
        self._tabulate(rows)

    @classmethod
    def of(cls, team: Team, discretisation: Discretisation, near: Expansion) -> Transform | None:
        """For solutions of about that range; None unless there is such an s, and it is positive."""
        equation = discretisation.form.equation
        (factor, *others), rests = zip(*(split(each, "p") for each in equation.flux), strict=True)
        slopes = [derivative(rest, name) for rest in rests for name in GRADIENT]
        is_linear = all(each.variables.isdisjoint({"p", *GRADIENT}) for each in slopes)
        is_flat = all(substitute(each, FLAT) is ZERO for each in rests)
        if factor is ONE or set(others) != {factor} or not (is_linear and is_flat):
            return None
        low, high = team.broadcast(extremes(team, near, everywhere=False))
        least = _LEAST_RANGE * (max(abs(low), abs(high)) or 1.0)
        rows = _rows(factor, low, max(high, low + least)) if equation.spring is None else None
        return None if rows is None else cls(equation, factor, rows)

    def solve(
        self, team: Team, discretisation: Discretisation, tolerance: float, near: Expansion | None
    ) -> Expansion:
        """p, right to the relative `tolerance` where s is least too. Raises NewtonFailure."""
        start = self._origins[near][1] if near and near in self._origins else None
        for _ in range(_MOST_TABLES):
            spaces = discretisation.with_form(self._form)
            u = solve_full(team, spaces, max(tolerance / self._contrast, ROUNDING), start)[0]
            ends = np.array(extremes(team, u, everywhere=True))
            low, high = evaluate(self._back, p=ends)
            if self._span[0] <= low and high <= self._span[1]:
                p = team.on_first(1, partial(self._image, discretisation, u))
                p = replace(p, spaces=(discretisation.x, discretisation.section))
                self._origins[p] = spaces, u
                return p
            if (rows := _rows(self._factor, min(low, self._zero), max(high, self._zero))) is None:
                break
            self._tabulate(rows)
        raise NewtonFailure("the solution leaves the range of Kirchhoff's transform")

    def origin(self, p: Expansion) -> tuple[Discretisation, Expansion]:
        """The u of which p is the image. Its flows are the ones that balance."""
        return self._origins[p]

    def _tabulate(self, rows: Array) -> None:
        samples = _samples(self._factor, rows)
        images = np.r_[0, np.cumsum(samples[:, 1:3].mean(axis=1) * np.diff(rows))]
        images -= np.interp(self._zero, rows, images)
        kept = np.r_[True, np.diff(images) > 0]
        self._span, self._contrast = rows[[0, -1]], samples.max() / samples.min()
        slopes = samples[kept[1:]][:, [0, -1]]
        self._forward = _extended(rows[kept], images[kept], slopes)
        self._back = _extended(images[kept], rows[kept], 1 / slopes)
        self._form = WeakForm(self._transformed(self._equation))

    def _image(self, discretisation: Discretisation, u: Expansion, one: Team) -> Expansion:
        values, lifting = evaluate(self._back, p=u.x @ u.y.T), discretisation.lifting
        rest = (values - lifting.x @ lifting.y.T)[
            discretisation.x.free, discretisation.section.free
        ]
        return factorise(
            one, discretisation, rest, discretisation.norm.rounding_level(abs(values).max())
        )

    def _transformed(self, equation: Equation) -> Equation:
        slope = derivative(self._back, "p")
        old = {"p": self._back, **{name: slope * variable(name) for name in GRADIENT}}

        def image(value: Node) -> Node:
            is_open = value.is_constant and np.isinf(value.value)
            return value if is_open else substitute(self._forward, {"p": value})

        def part(each: Part) -> Part:
            value = image(each.value) if each.dirichlet else substitute(each.value, old)
            return replace(
                each, value=value, at_least=image(each.at_least), at_most=image(each.at_most)
            )

        sides = equation.boundary.items()
        return replace(
            equation,
            flux=tuple(split(each, "p")[1] for each in equation.flux),
            reaction=substitute(equation.reaction, old),
            boundary={name: Condition.of([*map(part, side.all_parts)]) for name, side in sides},
            initial=equation.initial and image(equation.initial),
            steep=False,
            lagged=False,
        )


def _extended(arguments: Array, values: Array, slopes: Array) -> Node:
    """The curve through these rows as a formula in p, with straight lines beyond its ends."""
    p = variable("p")
    before, after = apply("min", p - arguments[0], 0), apply("max", p - arguments[-1], 0)
    curve = Curve.with_slopes(arguments, values, *slopes.T)
    return table(curve, p) + before * slopes[0, 0] + after * slopes[-1, -1]


def _samples(factor: Node, rows: Array) -> Array:
    return evaluate(factor, p=rows[:-1, None] + np.outer(np.diff(rows), _OFFSETS))


def _rows(factor: Node, low: float, high: float) -> Array | None:
    """Values of p between which s hardly changes, as far beyond the range as it stays usable."""
    rows = np.linspace(2 * low - high, 2 * high - low, _FIRST_ROWS)
    values = evaluate(factor, p=rows)
    inside = values[_FIRST_ROWS // 3 : 2 * _FIRST_ROWS // 3 + 1]
    is_bad = ~((inside.min() / 10 < values) & (values < 10 * inside.max()))
    if not inside.min() > 0 or not np.isfinite(inside).all():
        return None
    middle, bad = _FIRST_ROWS // 2, np.flatnonzero(is_bad)
    rows = rows[bad[bad < middle].max(initial=-1) + 1 : bad[bad > middle].min(initial=len(rows))]
    thinnest = 100 * EPSILON * np.abs(rows).max()
    while len(rows) < _MOST_ROWS:
        least, most = enclose([factor], {"p": (rows[:-1], rows[1:])})[factor]
        samples, widths = _samples(factor, rows), np.diff(rows)
        straight = samples[:, :1] + np.outer(samples[:, -1] - samples[:, 0], _OFFSETS)
        bend = np.maximum(abs(samples - straight).max(1), most - least - 4 * np.ptp(samples, 1))
        is_smooth = bend * np.sqrt(widths / np.ptp(rows)) <= _BEND * least
        is_cut = ~(is_smooth & (most - least <= _CHANGE * least)) & (widths > thinnest)
        if not is_cut.any():
            return rows if np.all(evaluate(factor, p=rows) > 0) else None
        rows = np.union1d(rows, (rows[:-1] + rows[1:])[is_cut] / 2)
    return None
