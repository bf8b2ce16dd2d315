"""The transfinite interpolant of the nodal Dirichlet data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...formulas.program import evaluate
from ...linalg.dense import cross_approximation
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import Space
from .weak_form import WeakForm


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
    values = evaluate(form.mapped(form.equation.boundary[side].value), **place)
    if not np.isfinite(values).all():
        raise InputError(f"the Dirichlet data of the {side} side are not finite at every node")
    return values
