"""Wells in the potential of a drift, from which only diffusion leads to a side that holds p.

A well of depth B amplifies errors by e^B. Cells across which the potential changes much hide that
from a solution and from a richer one alike.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....arrays import EPSILON, Array
from ....formulas.graph import ZERO, Node
from ....problem.equation import Condition
from ...forms.discretisation import Discretisation
from ...forms.weak_form import WeakForm
from ..cell_errors import lines_of
from .data import Formulas, at_its_level, spans_of

_ALONG, _ACROSS = 2048, 16  # samples
_FAINT, _SHALLOW = 2.0, 10.0  # depths that any solve, and any mesh, still cope with
_STEP = 4.0  # of the potential on a cell


class Well(NamedTuple):
    """The deepest, at a `place` in reference coordinates. The `edges` of each line resolve it.

    Unless it `is_certain`, there may be an easier way out.
    """

    depth: float
    place: dict[str, float]
    edges: list[Array]
    is_certain: bool

    @property
    def is_hopeless(self) -> bool:
        """Whether it makes rounding errors as large as the solution."""
        return self.is_certain and self.depth > -np.log(EPSILON)

    def is_missed_by(self, discretisation: Discretisation) -> bool:
        """Whether any cell has fewer nodes than the steps that it spans."""
        return any(
            np.diff(np.searchsorted(edges, line.edges)).max() > line.degree
            for line, edges in zip(lines_of(discretisation), self.edges, strict=True)
        )


def amplification(discretisation: Discretisation) -> float:
    """The factor by which a well may amplify a solve's errors; 1 if there is none."""
    well = _well_of(discretisation)
    return float(np.exp(min(well.depth, -np.log(EPSILON)))) if well else 1.0


def deep_well(discretisation: Discretisation) -> Well | None:
    """One that the mesh must resolve."""
    well = _well_of(discretisation)
    return well if well and well.depth > _SHALLOW else None


def _well_of(discretisation: Discretisation) -> Well | None:
    lines = tuple((line.name, line.sides) for line in lines_of(discretisation))
    return _well(discretisation.form.written, lines)


@lru_cache(maxsize=2)
def _well(form: WeakForm, lines: tuple[tuple[str, tuple[str, str]], ...]) -> Well | None:
    """Where the diffusivity depends on p, so does the potential, and nothing is known."""
    slopes, spans, boundary = form.jacobian.formulas, spans_of(form), form.equation.boundary
    own = [slopes.get((i, i), ZERO) for i in range(1, len(lines) + 1)]
    drifts = [slopes.get((i, 0), ZERO) + slopes.get((0, i), ZERO) for i in range(1, len(own) + 1)]
    walls = boundary.keys() - {side for _, sides in lines for side in sides}
    if (
        all(each is ZERO for each in drifts)
        or any(each is ZERO or not each.variables <= spans.keys() for each in own)
        or any(all(_open_parts(boundary[side])) for side in walls)
    ):
        return None
    is_certain = (0, 0) not in slopes and all(each.variables <= spans.keys() for each in drifts)
    is_certain &= not any(any(_open_parts(boundary[side])) for side in walls)
    potentials, depth, decay = [], np.inf, slopes.get((0, 0), ZERO)
    for (axis, sides), drift, diffusivity in zip(lines, drifts, own, strict=True):
        potentials.append(_potential(_rates(form, drift / diffusivity, axis), spans[axis]))
        ends = [_open_parts(boundary[side]) for side in sides]
        found = float(_depths(potentials[-1], [*map(any, ends)]).max())
        if found <= _FAINT and not any(map(all, ends)):  # a small door may be far from the well
            found, is_certain = np.inf, False
        if (depth := min(depth, found)) <= _FAINT:
            return None
    for (axis, _), diffusivity in zip(lines, own, strict=True):  # a reaction drains it too
        drain = _rates(form, decay / diffusivity, axis).min() * np.ptp(spans[axis]) ** 2
        depth = min(depth, -np.log(drain)) if drain > 0 and depth < np.inf else depth
    if not _FAINT < depth < np.inf:
        return None
    place = {axis: sum(span) / 2 for axis, span in spans.items()}
    for (axis, _), potential in zip(lines, potentials, strict=True):
        if potential.any():
            place[axis] += np.ptp(spans[axis]) * (potential.argmin() / _ALONG - 1 / 2)
    return Well(depth, place, [_edges(each, depth) for each in potentials], is_certain)


def _rates(form: WeakForm, rate: Node, axis: str) -> Array:
    """On lines along that axis, (samples, lines), with p near the data's values."""
    [rate], spans = at_its_level(form, [rate]), spans_of(form)
    others = sorted(rate.variables & spans.keys() - {axis})
    along = (np.arange(_ALONG) + 0.5) / _ALONG if axis in rate.variables else np.zeros(1)
    across = np.sin(np.pi / 2 * (np.arange(_ACROSS) + 0.5) / _ACROSS) ** 2
    places = np.ix_(along, *[across] * len(others))
    values = Formulas([rate], spans)(dict(zip([axis, *others], places, strict=True)))
    return np.nan_to_num(values, posinf=0, neginf=0).reshape(len(along), -1)


def _potential(rates: Array, span: tuple[float, float]) -> Array:
    """Of the part of the drift that all parallel lines share, since an eddy traps nothing."""
    shared = np.broadcast_to(np.clip(0.0, rates.min(axis=1), rates.max(axis=1)), _ALONG)
    return np.r_[0, np.cumsum(shared)] * np.ptp(span) / _ALONG


def _open_parts(condition: Condition) -> list[bool]:
    return [part.holds or "p" in part.value.variables for part in condition.all_parts]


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
