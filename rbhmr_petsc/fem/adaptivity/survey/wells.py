"""Wells in the potential of a drift, from which only diffusion leads to a side that holds p.

A well of depth B amplifies errors by e^B. Cells across which the potential changes much hide that
from a solution and from a richer one alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import EPSILON, Array
from ....formulas.graph import ZERO, Node
from ....problem.equation import Condition
from ...forms.discretisation import Discretisation
from ..cell_errors import lines_of
from .data import Formulas, Spans, spans_of

_ALONG, _ACROSS = 2048, 16  # samples
_SHALLOW = 10.0  # a depth that the estimate still sees on any mesh
_STEP = 4.0  # of the potential on a cell


class Well(NamedTuple):
    """The deepest, at a `place` in reference coordinates. The `edges` of each line resolve it."""

    depth: float
    place: dict[str, float]
    edges: list[Array]

    @property
    def is_hopeless(self) -> bool:
        """Whether it makes rounding errors as large as the solution."""
        return self.depth > -np.log(EPSILON)

    def is_missed_by(self, discretisation: Discretisation) -> bool:
        """Whether any cell has fewer nodes than the steps that it spans."""
        return any(
            np.diff(np.searchsorted(edges, line.edges)).max() > line.degree
            for line, edges in zip(lines_of(discretisation), self.edges, strict=True)
        )


def deep_well(discretisation: Discretisation) -> Well | None:
    """None if there is none, if a reaction drains it, or if the drift depends on p."""
    form, lines = discretisation.form.written, lines_of(discretisation)
    slopes, spans, boundary = form.jacobian.formulas, spans_of(form), form.equation.boundary
    if any((i, i) not in slopes for i in range(1, len(lines) + 1)):  # which a solve will name
        return None
    rates = [
        (slopes.get((i, 0), ZERO) + slopes.get((0, i), ZERO)) / slopes[i, i]
        for i in range(1, len(lines) + 1)
    ]
    open_sides = {side for side, condition in boundary.items() if _is_open(condition)}
    if (
        (0, 0) in slopes
        or all(rate is ZERO for rate in rates)
        or any(not rate.variables <= spans.keys() for rate in rates)
        or not open_sides <= {side for line in lines for side in line.sides}
    ):
        return None
    potentials, found = [], []
    for line, rate in zip(lines, rates, strict=True):
        potentials.append(_potential(rate, line.name, spans))
        depths = _depths(potentials[-1], [side in open_sides for side in line.sides])
        if not depths.max() > _SHALLOW:
            return None
        found.append(float(depths.max()))
    if (depth := min(found)) == np.inf:  # that of the easiest way out
        return None
    place = {axis: sum(span) / 2 for axis, span in spans.items()}
    for line, potential in zip(lines, potentials, strict=True):
        if potential.any():
            place[line.name] += np.ptp(spans[line.name]) * (potential.argmin() / _ALONG - 1 / 2)
    return Well(depth, place, [_edges(each, depth) for each in potentials])


def _potential(rate: Node, axis: str, spans: Spans) -> Array:
    """Of the part of the drift that all parallel lines share, since an eddy traps nothing."""
    others = sorted(rate.variables - {axis})
    across = np.sin(np.pi / 2 * (np.arange(_ACROSS) + 0.5) / _ACROSS) ** 2
    places = np.ix_((np.arange(_ALONG) + 0.5) / _ALONG, *[across] * len(others))
    values = Formulas([rate], spans)(dict(zip([axis, *others], places, strict=True)))
    values = np.nan_to_num(values, posinf=0, neginf=0).reshape(_ALONG, -1)
    shared = np.clip(0.0, values.min(axis=1), values.max(axis=1))
    return np.r_[0, np.cumsum(shared)] * np.ptp(spans[axis]) / _ALONG


def _is_open(condition: Condition) -> bool:
    return any(part.holds or "p" in part.value.variables for part in condition.all_parts)


def _depths(potential: Array, is_open: list[bool]) -> Array:
    """The least climb from each sample to an open end."""
    peaks = np.maximum.accumulate(potential), np.maximum.accumulate(potential[::-1])[::-1]
    climbs = [np.where(way, peak, np.inf) for way, peak in zip(is_open, peaks, strict=True)]
    return np.minimum(*climbs) - potential


def _edges(potential: Array, depth: float) -> Array:
    """As fractions. What lies far above the way out does not matter."""
    height = min(depth, -np.log(EPSILON)) + _SHALLOW
    changes = np.abs(np.diff(np.minimum(potential, potential.min() + height)))
    counts = np.r_[0, np.cumsum(changes)] / _STEP
    places = np.linspace(0, 1, len(counts))
    return np.interp(np.arange(0.5, counts[-1] - 0.5), counts, places)
