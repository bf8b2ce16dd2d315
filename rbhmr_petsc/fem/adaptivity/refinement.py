"""Better meshes from the errors of cells: split, graded towards singular ends, or merged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..forms.discretisation import Discretisation
from ..spaces.line import Line
from ..spaces.triangles import TriangleSpace
from .cell_errors import Errors, TriangleErrors, lines_of, total_energy, with_directions
from .grading import MOST_PIECES, graded
from .merging import merged
from .series import REGULAR, LineErrors

_MOST_EQUAL_PIECES = 4  # of a cell in one round; forecasts hold no further
_SPLIT_RATE = 1.3  # (γ − 1)/this is the order in h, measured on smooth and kinked functions
_ONE_SIDED = 0.9  # the lean of a single singular end, whose profile narrows from term to term
# Until a singular end's order is known, it may be a mere layer. So the least order assumed, and
# the thinnest piece cut, over its cell.
_GUESSED_ORDER, _GUESSED_WIDTH = 0.5, 3e-4
_MERGE_MARGIN = 1 / 4  # so that cells are not split and merged by turns
_MERGE_SHARE = 0.1  # of the energy that is forecast: what all merging may add
THINNEST = 2e-14  # of the coordinates: a hundred roundings
_TRIANGLE_GAIN = 1 / 30  # of the energy, what a split leaves
_RING_RATIO = 3.0  # of the rings round a singular corner
_LEAST_PRICE, _PRICE_PRECISION = 1e-6, 1.1  # of the target; no plan changes within the second
_MOST_SLACK = 4  # times the least energy that a round could leave
_BLIND_GRADING = 4.0  # reaches 1e-5 of a cell, and each piece is still easy for a low degree
_FAIR_PART = 0.05  # of the energy: halving a direction that has less would gain little


class Plan(NamedTuple):
    """For each direction a line's new edges, or the triangles to split.

    `energy` is the forecast of what is left, and `stuck` that of the cells too thin to cut.
    """

    changes: list[Array]
    energy: float
    stuck: float


def cheapest_plan(
    errors: Sequence[Errors], pinned: Sequence[Array], target: float, enough: float, merging: bool
) -> Plan:
    """The mesh that is forecast to bring the energy to `target` with the fewest unknowns.

    Those are the product of the directions' cells, so a cell costs one over their number. With
    `merging`, neighbours that are not worth that become one, unless their edge is `pinned`.
    Where no mesh leaves little `enough` to end the loop, the dearest cuts wait for the next round.
    """
    choices = _choices(errors, pinned)
    tables = [each.energies for each in choices]
    least, now = sum(t.min(axis=1).sum() for t in tables), sum(t[:, 0].sum() for t in tables)
    slack = np.clip(least / (enough or 1.0), 1, _MOST_SLACK)
    most = (least + now) / 2 if least > target else now
    target = min(max(target, slack * least + target / 2), most)

    def cuts_at(price: float) -> tuple[list[Array], float]:
        counts = [np.argmin(t + price / len(t) * np.arange(t.shape[1]), axis=1) for t in tables]
        left = sum(t[np.arange(len(t)), n].sum() for t, n in zip(tables, counts, strict=True))
        return counts, float(left)

    low, high = _LEAST_PRICE * target, now * max(map(len, tables))
    while high > _PRICE_PRECISION * low > 0:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if cuts_at(middle)[1] <= target else (low, middle)
    counts, energy = cuts_at(low)
    spare = merging * _MERGE_SHARE * energy / len(choices)
    changes = [c.change(n, low / len(n), spare) for c, n in zip(choices, counts, strict=True)]
    stuck = sum(t[np.isinf(t[:, 1:]).all(axis=1), 0].sum() for t in tables)
    return Plan(changes, energy, float(stuck))


def halved(plan: Plan, errors: Sequence[Errors]) -> Plan:
    """With every cell cut too, in each direction that has a fair part of the error."""
    least, changes = _FAIR_PART * total_energy(errors), list(plan.changes)
    for axis, each in enumerate(errors):
        if each.energies.sum() >= least and isinstance(each, LineErrors):
            edges, middles = each.line.edges, _middles(each.line)
            whole = np.diff(np.searchsorted(changes[axis], edges)) == 1
            cuts = middles[whole[edges.searchsorted(middles) - 1]]
            changes[axis] = np.union1d(changes[axis], cuts)
        elif each.energies.sum() >= least:
            changes[axis] = changes[axis].clip([1, 0, 0])
    return plan._replace(changes=changes)


def refined(discretisation: Discretisation, plan: Plan) -> Discretisation:
    """The spaces that a plan describes; `discretisation` itself if the plan changes nothing."""
    lines, section = lines_of(discretisation), discretisation.section
    directions: list[Line | TriangleSpace] = [
        line if np.array_equal(edges, line.edges) else line.with_mesh(edges)
        for line, edges in zip(lines, plan.changes, strict=False)
    ]
    if isinstance(section, TriangleSpace):
        directions.append(_split(section, plan.changes[1]))
    elif directions == lines:
        return discretisation
    return with_directions(discretisation, directions)


def halved_space(discretisation: Discretisation) -> Discretisation:
    """With every cell halved each way."""
    changes = [np.union1d(each.edges, _middles(each)) for each in lines_of(discretisation)]
    if isinstance(discretisation.section, TriangleSpace):
        changes.append(np.tile([1, 0, 0], (discretisation.section.cells, 1)))
    return refined(discretisation, Plan(changes, 0.0, 0.0))


def refined_blindly(discretisation: Discretisation) -> Discretisation:
    """Each line's cells halved, and graded towards its ends, where layers usually lie."""
    lines, steps = [], _BLIND_GRADING ** -np.arange(1.0, MOST_PIECES)
    for line in lines_of(discretisation):
        edges = line.edges
        new = _middles(line), edges[1] / 2 * steps, 1 - (1 - edges[-2]) / 2 * steps
        lines.append(line.with_mesh(np.unique(np.concatenate([edges, *new]))))
    return with_directions(
        discretisation, lines if len(lines) > 1 else [*lines, discretisation.section]
    )


def _choices(
    errors: Sequence[Errors], pinned: Sequence[Array]
) -> list[_LineChoices | _TriangleChoices]:
    return [
        _LineChoices(each, pinned[axis]) if isinstance(each, LineErrors) else _TriangleChoices(each)
        for axis, each in enumerate(errors)
    ]


class _LineChoices:
    """`energies` (cells, most) are those forecast after 0, 1, … cuts; infinite where barred."""

    def __init__(self, errors: LineErrors, pinned: Array) -> None:
        line, pieces = errors.line, np.arange(1, MOST_PIECES + 1)
        self._errors, self._is_pinned = errors, np.isin(line.edges, pinned)
        order = np.clip((errors.exponent[:, None] - 1) / _SPLIT_RATE, 0.5, line.degree)
        shares = np.where(pieces <= _MOST_EQUAL_PIECES, pieces ** (-2 * order), np.inf)
        self._cuts = [[np.arange(1, count) / count for count in pieces]] * line.cells
        least = np.tile(1 / pieces, (line.cells, 1))
        at_start, at_end = self._shares_of_ends()
        orders = np.where(errors.is_known, errors.order, np.maximum(errors.order, _GUESSED_ORDER))
        for cell in np.flatnonzero(at_start + at_end):
            shares[cell], self._cuts[cell] = _towards_ends(
                orders[cell], line.degree, at_start[cell], at_end[cell]
            )
            least[cell, 1:] = [min(cuts[0], 1 - cuts[-1]) for cuts in self._cuts[cell][1:]]
        too_thin = line.widths[:, None] * least < thinnest(line)
        too_thin |= ~errors.is_known[:, None] & (least < _GUESSED_WIDTH)
        barred = np.isinf(shares) | (too_thin & (pieces > 1))
        self.energies = np.where(barred, np.inf, errors.energies[:, None] * shares)

    def change(self, counts: Array, price: float, spare: float) -> Array:
        """The edges with so many cuts in each cell, less those that are not worth the `price`.

        Merging may add the `spare` energy in all.
        """
        edges = self._errors.line.edges
        new = [
            edges[cell] + (edges[cell + 1] - edges[cell]) * self._cuts[cell][counts[cell]]
            for cell in np.flatnonzero(counts)
        ]
        cuts = np.concatenate([edges[:0], *new])
        return merged(self._errors, cuts, self._is_pinned, _MERGE_MARGIN * price, spare)

    def _shares_of_ends(self) -> tuple[Array, Array]:
        """Of each cell's energy, what is due to its start and to its end; 0 for trouble inside.

        Two singular ends in one cell are believed only where the data can cause them. There a
        singularity on one side of a mesh line has its like on the other, even if that is masked.
        """
        errors, pinned, widths = self._errors, self._is_pinned, self._errors.line.widths
        both = errors.at_ends & pinned[1:] & pinned[:-1]
        lean = np.where(both, (errors.lean / _ONE_SIDED).clip(-1, 1), np.sign(errors.lean))
        singular = both | (np.abs(errors.lean) > REGULAR)
        start, end = singular * (1 - lean) / 2, singular * (1 + lean) / 2
        energies = errors.energies + np.finfo(float).tiny
        growth = (widths[1:] / widths[:-1]) ** (errors.order[1:] + errors.order[:-1])
        ratio = growth * energies[:-1] / energies[1:]
        from_before, from_after = np.fmin(end[:-1] * ratio, 1), np.fmin(start[1:] / ratio, 1)
        start[1:] = np.maximum(start[1:], both[1:] * from_before)
        end[:-1] = np.maximum(end[:-1], both[:-1] * from_after)
        total = np.where(singular, start + end, 1.0)
        return start / total, end / total


class _TriangleChoices:
    """The same for triangles, by the cells added. None merge.

    One may be split in four, which adds five with its neighbours' share, and may get rings round
    its worst corner, which add two each.
    """

    def __init__(self, errors: TriangleErrors) -> None:
        self._vertices, singular = errors.vertices, errors.singular[:, None]
        added = np.arange(2 * MOST_PIECES)
        self._splits, self._rings = added % 2, (added - 5 * (added % 2)) // 2
        shrinking = 2.0**self._splits * _RING_RATIO**self._rings
        spread = np.where(self._splits, _TRIANGLE_GAIN, 1.0)
        left = singular * shrinking ** (-2 * errors.order[:, None]) + (1 - singular) * spread
        self.energies = np.where(self._rings < 0, np.inf, errors.energies[:, None] * left)

    def change(self, counts: Array, price: float, spare: float) -> Array:
        """For each triangle whether to split it, how many rings to cut, and round which vertex."""
        return np.c_[self._splits[counts], self._rings[counts], self._vertices]


def _split(section: TriangleSpace, change: Array) -> TriangleSpace:
    (splits, rings, vertices), mesh = change.T, section.triangles
    if splits.any():
        mesh = mesh.refined(np.flatnonzero(splits), section.extent)
    for ring in range(rings.max()):
        mesh = mesh.graded(np.unique(vertices[rings > ring]), _RING_RATIO, section.extent)
    return section if mesh is section.triangles else section.with_mesh(mesh)


def _middles(line: Line) -> Array:
    """Those of the cells that may be cut."""
    return ((line.edges[1:] + line.edges[:-1]) / 2)[line.widths > 2 * thinnest(line)]


def thinnest(line: Line) -> float:
    """The least width that a cell may get."""
    return THINNEST * max(*np.abs(line.span), line.length)


def _towards_ends(
    order: float, degree: int, at_start: float, at_end: float
) -> tuple[Array, list[Array]]:
    """As `graded`, with these shares of the energy at the cell's two ends."""
    shares, cuts = graded(order, degree)
    if not (at_start and at_end):
        return shares, cuts if at_start else [1 - each[::-1] for each in cuts]
    places, best = [], np.zeros(MOST_PIECES)
    for count in range(MOST_PIECES):
        options = at_start * shares[: count + 1] + at_end * shares[count::-1]
        start = int(options.argmin())
        first, last, best[count] = cuts[start], cuts[count - start], options[start]
        room = 1 + (min(first[-1], last[-1]) if 0 < start < count else 0)  # for a cell between
        places.append(np.concatenate([first / room, 1 - last[::-1] / room]))
    return best, places
