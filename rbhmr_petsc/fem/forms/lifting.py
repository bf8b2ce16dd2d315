"""The transfinite interpolant of the nodal Dirichlet data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...formulas.graph import COMPARISONS, ordered
from ...formulas.program import Program, evaluate
from ...linalg.dense import cross_approximation
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import Space
from .weak_form import WeakForm

_INSIDE = 2e-15  # of the coordinates: some roundings, and less than any cell


def lifting(form: WeakForm, x: Line, section: Space) -> Expansion:
    """One term for each Dirichlet end, and as many for the walls as their data have rank.

    Where two Dirichlet sides meet, an end wins, and else the section's earlier side.
    """
    ends = [
        _data(form, side, {**section.node_variables, **x.boundary(side).variables})
        for side in x.sides
        if side in x.dirichlet
    ]
    along, across = x.extended(np.eye(len(ends))), np.reshape(ends, (-1, section.size)).T
    walls = np.zeros((x.free_count, len(section.fixed)))
    for side in filter(section.dirichlet.__contains__, reversed(section.sides)):
        nodes = section.boundary(side).nodes
        place = {name: values[nodes] for name, values in section.node_variables.items()}
        columns = np.searchsorted(section.fixed, nodes)
        walls[:, columns] = _data(form, side, {**place, "x": x.nodes[x.free, None]})
    rest = walls - along[x.free] @ across[section.fixed].T
    if section.dimension == 1:
        coefficients, traces = rest, np.eye(rest.shape[1])
    else:
        coefficients, traces = cross_approximation(
            lambda rows, columns: rest[rows][:, columns],
            np.arange(rest.shape[1]),
            np.abs(walls).max(initial=0.0),
        )
    along = np.hstack([along, x.padded(coefficients)])
    across = np.hstack([across, section.extended(traces)])
    needed = along.any(axis=0) & across.any(axis=0)
    return Expansion(along[:, needed], across[:, needed], (x, section), int(needed.sum()))


def _data(form: WeakForm, side: str, place: Mapping[str, Array]) -> Array:
    """At the side's own border, a condition counts as it does just inside."""
    formula = form.mapped(form.equation.boundary[side].value)
    values = evaluate(formula, **place)
    if conditions := [node for node in ordered([formula]) if node.operation in COMPARISONS]:
        geometry, inside = form.equation.geometry, dict(place)
        for axis in (
            axis for axis in form.axes if place[axis].size and np.ptp(place[axis]) > _INSIDE
        ):
            low, high = (geometry.x0, geometry.x1) if axis == "x" else (0.0, 1.0)
            margin = _INSIDE * max(abs(low), abs(high))
            inside[axis] = place[axis].clip(low + margin, high - margin)
        program = Program(conditions)
        is_tie = reduce(np.logical_or, map(np.not_equal, program(place), program(inside)))
        values = np.where(is_tie, evaluate(formula, **inside), values)
    if not np.isfinite(values).all():
        raise InputError(f"the Dirichlet data of the {side} side are not finite at every node")
    return values
