"""Formulas of an expansion's state at any points. This needs NumPy alone."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ...arrays import Array
from ...formulas.graph import Node
from ...formulas.program import Program
from ...problem.geometry import REFERENCE_AXES
from ..forms.region import directions
from ..forms.weak_form import STATE
from ..spaces.expansion import Expansion


def evaluate_at(
    p: Expansion, formulas: Sequence[Node], x: Array, *across: Array, **more: Array
) -> list[Array]:
    """Formulas in the reference coordinates and the state, at arrays that broadcast together.

    The results are read-only, and have the common shape. `more` are further variables.
    """
    program = Program(formulas)
    inputs = {**dict(zip(REFERENCE_AXES, (x, *across), strict=False)), **more}
    shape = np.broadcast(*inputs.values()).shape
    inputs |= _state(p, program.variables, np.asarray(x), np.broadcast_arrays(*across))
    values = program(inputs)
    if any(np.isnan(value).any() for value in values):
        values = program(inputs, zero_absorbs=True)
    return [np.broadcast_to(value, shape) for value in values]


def state_on(
    p: Expansion, formulas: Sequence[Node], fractions: Array
) -> dict[str, tuple[Array, Array]]:
    """The state that the formulas read, on the Gauss points of the sections at these `fractions`.

    Each component comes as its factors, of shapes (sections, r) and (points, r).
    """
    line, section = p.spaces
    wanted = frozenset().union(*(formula.variables for formula in formulas))
    orders = {name: directions(i) for i, name in enumerate(STATE) if name in wanted}
    modes = {j: section.at_points(p.y, j) for j in {j for _, j in orders.values()}}
    return {name: (line.probe(p.x, [fractions], i), modes[j]) for name, (i, j) in orders.items()}


def _state(
    p: Expansion, wanted: Collection[str], x: Array, across: Sequence[Array]
) -> dict[str, Array]:
    line, section = p.spaces
    orders = {name: directions(i) for i, name in enumerate(STATE) if name in wanted}
    fractions = [line.fractions(x)]
    along = {i: line.probe(p.x, fractions, i) for i in {i for i, _ in orders.values()}}
    modes = {j: section.probe(p.y, across, j) for j in {j for _, j in orders.values()}}
    return {name: _sum_of_terms(along[i], modes[j]) for name, (i, j) in orders.items()}


def _sum_of_terms(first: Array, second: Array) -> Array:
    """Σ_k first[..., k] second[..., k]; on a grid, as one matrix product."""
    shapes, terms = (first.shape[:-1], second.shape[:-1]), first.shape[-1]
    rows, columns = (int(np.prod(shape)) for shape in shapes)
    if rows * columns != np.prod(np.broadcast_shapes(*shapes)):
        return np.einsum("...k,...k->...", first, second)
    table = first.reshape(rows, terms) @ second.reshape(columns, terms).T
    return table[np.arange(rows).reshape(shapes[0]), np.arange(columns).reshape(shapes[1])]
