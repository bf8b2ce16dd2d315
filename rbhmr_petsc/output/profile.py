"""profile.csv: each cross-section's mean, least and greatest p, and the flow through it."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..fem.forms.weak_form import Integrands
from ..fem.functionals.pointwise import state_on
from ..fem.spaces.element import element_of
from ..formulas.graph import Node
from ..ranges import BATCH_ENTRIES, runs
from . import ROUNDING
from .grids import places
from .result import P, Result

COLUMNS = ("x", "mean", "min", "max", "flow")


def write_profile(path: Path, result: Result) -> None:
    """Write the table, with all the digits that identify each number."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([COLUMNS, *(profile(result) + 0.0).tolist()])


def profile(result: Result, rows: tuple[int, int] = (21, 401), points: int = 1_500_000) -> Array:
    """The `COLUMNS` at the nodes along x, or at a sample of them; shape (rows, 5).

    A sample has as many rows, between the two `rows`, as evaluations at that many `points` allow.
    """
    p, (x, section) = result.expansion, result.expansion.spaces
    affordable = points // (len(section.weights) * (3 + 2 * (x.degree + 1)))
    if x.cells * (x.degree + 1) * len(section.weights) <= points:
        affordable = rows[1]  # each cell's flow is computed only once
    fractions = places(x, min(x.size, int(np.clip(affordable, *rows))) - 1)[0]
    along, volume = x.probe(p.x, [fractions]), result.geometry.volume
    inside = result.x_at(np.clip(fractions, ROUNDING, 1 - ROUNDING))  # an end may have no area
    total, area = _section_integrals(result, [result.mapped(P) * volume, volume], inside, fractions)
    extremes = [(row.min(), row.max()) for row in (p.y @ each for each in along)]
    flow = _flow(result, fractions)
    return np.column_stack([result.x_at(fractions), total / area, extremes, flow])


def _flow(result: Result, fractions: Array) -> Array:
    """−∫ a_x over the section.

    The discrete equations conserve only its projection on the slopes of each cell's elements.
    """
    x, geometry = result.expansion.spaces[0], result.geometry
    sides = np.array([np.searchsorted(x.edges, fractions, side) - 1 for side in ("left", "right")])
    sides = np.clip(sides, 0, x.cells - 1)
    cells, index = np.unique(sides.ravel(), return_inverse=True)
    element, widths = element_of(x.degree), np.diff(x.edges)
    points = (x.edges[cells, None] + widths[cells, None] * element.points).ravel()
    flux = geometry.volume * result.mapped(result.flux[0])
    [values] = _section_integrals(result, [-flux], result.x_at(points), points)
    legendre = np.polynomial.legendre.legvander
    modal = np.linalg.inv(legendre(2 * element.points - 1, x.degree))[:-1]
    series = (values.reshape(len(cells), -1) @ modal.T)[index].reshape(*sides.shape, -1)
    offsets = (fractions - x.edges[sides]) / widths[sides]
    both = (legendre(2 * offsets - 1, x.degree - 1) * series).sum(axis=-1)
    flow = np.average(both, axis=0, weights=1 / widths[sides])
    inflow = result.report.get("inflow") or {}
    for row, side, sign in ((0, "left", 1), (-1, "right", -1)):
        if inflow.get(side) is not None:
            flow[row] = sign * inflow[side]
    return flow


def _section_integrals(result: Result, formulas: list[Node], x: Array, fractions: Array) -> Array:
    """Shape (formulas, len(x)). The state is taken at `fractions`, and the geometry at `x`."""
    p, section = result.expansion, result.expansion.spaces[1]
    integrands = Integrands(dict(enumerate(formulas)), derivatives=True)
    state, sums = state_on(p, formulas, fractions), np.zeros((len(formulas), len(x)))
    for rows in runs(slice(0, len(x)), BATCH_ENTRIES // len(section.weights)):
        inputs = {name: along[rows] @ across.T for name, (along, across) in state.items()}
        for key, values in integrands({"x": x[rows, None], **section.variables, **inputs}).items():
            sums[key, rows] = np.ascontiguousarray(values) @ section.weights
    return sums
