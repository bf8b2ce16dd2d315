"""Where along x an equation has features that a few evenly spaced slices could step over."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...formulas.graph import COMPARISONS, ordered
from ...formulas.program import Program
from ...ranges import evenly, some
from ..forms.discretisation import Discretisation

MOST_BREAKPOINTS = 256  # that get a slice: a POD's cost grows with the square of the slices
_EVEN_SLICES = 16  # enough to start from: the rule's check adds what is missing


def breakpoints(discretisation: Discretisation) -> Array:
    """Indices of x Gauss points, found at a cost linear in NX.

    A box or a narrow bump is built from parts that depend on x alone, such as x > a or
    x − a. It lies where one of those switches or changes sign.
    """
    formulas = [
        each for region in discretisation.regions for each in region.residual.formulas.values()
    ]
    nodes, points = ordered(formulas), discretisation.x.points
    along = [node for node in nodes if node.variables == {"x"}]
    found = [np.zeros(0, dtype=int)]
    for node, values in zip(along, Program(along)({"x": points}), strict=True):
        side = values if node.operation in COMPARISONS else np.sign(values)
        before = np.flatnonzero(side[1:] != side[:-1])
        found += [before, before + 1]
    for node in nodes:
        if node.operation == "data":
            found.append(np.searchsorted(points, node.value.landmarks()).clip(0, len(points) - 1))
    return np.unique(np.concatenate(found))


def first_slices(discretisation: Discretisation, found: Array) -> Array:
    """The x Gauss points (k,) at which hyper-reduction starts to look, given the breakpoints."""
    return np.union1d(evenly(_EVEN_SLICES, discretisation.shape[0]), some(found, MOST_BREAKPOINTS))
