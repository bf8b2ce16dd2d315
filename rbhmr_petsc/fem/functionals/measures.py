"""Figures of a solution for the report: its extremes, and its error from a known solution."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...formulas.derivatives import derivative
from ...formulas.graph import ZERO, Node, variable
from ...problem.geometry import AXES
from ...ranges import TILE_POINTS, evenly, runs
from ...runtime.team import Team
from ..forms.discretisation import Discretisation
from ..forms.region import directions
from ..forms.weak_form import Integrands
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import RICHER_DEGREES, Space

_SAMPLED_CELLS = 400  # each way: their mean error is within a few percent of the whole mesh's
_SAMPLED_POINTS = 4 * 10**6  # a tenth of a second's work


def extremes(team: Team, p: Expansion, everywhere: bool) -> tuple[float, float]:
    """The least and greatest nodal value: over all nodes, or by a search along mesh lines."""
    if not everywhere:
        return -_searched_maximum(-p.x, p.y) + 0.0, _searched_maximum(p.x, p.y)
    low, high = np.inf, -np.inf
    for rows in runs(team.share(len(p.x)), 2 * TILE_POINTS // len(p.y)):
        values = p.x[rows] @ p.y.T
        low, high = min(low, values.min()), max(high, values.max())
    return team.min(low), team.max(high)


def _searched_maximum(x: Array, y: Array, lines: int = 64) -> float:
    """Of x @ y.T, by coordinate ascent along rows and columns.

    It starts from so many `lines` at once, and the best few go on until none gains.
    """
    rows = np.union1d(evenly(lines, len(x)), [*x.argmax(axis=0), *x.argmin(axis=0)]).astype(int)
    peaks: list[float] = []
    while True:
        columns = np.unique((x[rows] @ y.T).argmax(axis=1))
        values = y[columns] @ x.T
        best = np.argsort(-values.max(axis=1), kind="stable")[: math.isqrt(lines)]
        rows, before, peaks = values[best].argmax(axis=1), peaks, values[best].max(axis=1).tolist()
        if not peaks > before:
            return float(values.max())


def errors_from_exact(
    team: Team, discretisation: Discretisation, p: Expansion, exact: Node, everywhere: bool
) -> Array:
    """Squared norms [error in H¹, exact in H¹, error in L², exact in L²], by Gauss rules.

    Unless `everywhere`, a large mesh is represented by evenly spaced cells.
    """
    form, axes = discretisation.form, AXES[: discretisation.geometry.dimension]
    pairs = [(derivative(exact, axis), variable(f"p_{axis}")) for axis in axes]
    squares = [
        sum(((found - true) ** 2 for true, found in pairs), ZERO),
        sum((true**2 for true, _ in pairs), ZERO),
        (variable("p") - exact) ** 2,
        exact**2,
    ]
    integrands = Integrands(
        {k: form.mapped(f) * discretisation.geometry.volume for k, f in enumerate(squares)}
    )
    place, weights, across = _finer_rule(discretisation.section, p.y, everywhere)
    x, x_weights, along = _finer_rule(discretisation.x, p.x, everywhere)
    step = 1 if everywhere else 1 + len(x_weights) * len(weights) // (2 * _SAMPLED_POINTS)
    chosen = np.random.default_rng(0).permutation(len(x_weights))[::step]
    chosen, totals = np.sort(chosen)[team.share(len(chosen))], np.zeros(4)
    orders = [directions(i) for i in range(discretisation.domain.channels)]
    for part in runs(slice(0, len(chosen)), TILE_POINTS // len(weights)):
        rows = chosen[part]
        state = [along[i][rows] @ across[j].T for i, j in orders]
        for index, values in integrands({"x": x["x"][rows, None], **place}, state).items():
            totals[index] += x_weights[rows] @ values @ weights
    return team.sum(totals)


def _finer_rule(
    space: Space, factor: Array, everywhere: bool
) -> tuple[dict[str, Array], Array, list[Array]]:
    """Points that see the error between a space's own, their weights, and a factor's state."""
    if not isinstance(space, Line):
        rich = space.richer()
        nodal = rich.interpolated(space, factor)
        state = [rich.at_points(nodal, order) for order in range(space.dimension + 1)]
        return rich.variables, rich.weights, state
    count = space.cells if everywhere else min(space.cells, _SAMPLED_CELLS)
    chosen = ((np.arange(count) + 0.5) * space.cells / count).astype(int)
    # On a coarse mesh the error varies too much in a cell for few Gauss points.
    extra = RICHER_DEGREES * (2 if space.cells < _SAMPLED_CELLS else 1)
    offsets, weights = np.polynomial.legendre.leggauss(space.degree + extra)
    widths = np.diff(space.edges)[chosen, None]
    fractions = (space.edges[chosen, None] + widths * (offsets + 1) / 2).ravel()
    state = [space.probe(factor, [fractions], order) for order in (0, 1)]
    return {space.name: space.start + space.length * fractions}, (widths * weights).ravel(), state
