"""Jumps of the Dirichlet data, which make the solution's H¹ seminorm and some flows infinite.

Beside a jump the flux goes as 1/r, into the domain on one hand and out of it on the other. So a
side or a part that ends there has an infinite flow, and one that holds both hands a finite one.
A cap or a floor that the data next to it pass forces a jump too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import ENDS
from ...fem.functionals.flows import Infinite
from ...formulas.graph import ZERO, Node, ordered
from ...formulas.program import Program, evaluate
from ...problem.equation import by_part

# Distances from a place, as shares of the domain. A jump is as large across both, a ramp is not.
_NEAR, _FAR = 1e-12, 1e-7
_PIECES, _MOST_SEGMENTS = 15, 1 << 15  # into which a segment is cut; and that are followed
# Segments are drawn this much towards a point on no mesh line, off the ties of conditions.
_SHRINK, _CENTRE = 1e-9, 1 - np.euler_gamma
_MOST_NAMED = 4
_CONTINUOUS = {"constant", "variable", "add", "sub", "mul", "neg", "square", "sqrt", "abs", "min"}
_CONTINUOUS |= {"max", "exp", "log", "sin", "cos", "sinh", "cosh", "tanh", "erf", "atan"}


@dataclass(frozen=True)
class Jumps:
    """`words` has the values and places, as a clause; `infinite` the flows that have no value."""

    words: str
    infinite: Infinite

    @property
    def sentence(self) -> str:
        """For a note."""
        return f"T{self.words[1:]}, so the H1 seminorm and the flows that end there are infinite."


class _Hand(NamedTuple):
    """A side, and reference points on it (2, axes, n): near some places, and further off."""

    side: _Side
    points: Array


def dirichlet_jumps(discretisation: Discretisation, negligible: float) -> Jumps | None:
    """All jumps above `negligible`, if there are any. The mesh must have seen the data."""
    sides = {
        name: _Side(discretisation, name)
        for name, each in discretisation.form.equation.boundary.items()
        if each.dirichlet or each.constrained
    }
    data = {tuple(side.data) for side in sides.values()}
    if len(data) < 2 and not any(side.may_jump for side in sides.values()):
        return None
    pairs = [*_corners(discretisation, sides)]
    pairs += [pair for side in sides.values() for pair in side.steps(negligible)]
    found = [each for pair in pairs for each in _compared(discretisation, *pair, negligible)]
    if not found:
        return None
    clauses = list(dict.fromkeys(words for words, _, _ in found))
    clauses[_MOST_NAMED:] = ["elsewhere"] * (len(clauses) > _MOST_NAMED)
    infinite = Infinite(
        frozenset(side for _, pair, _ in found if len(pair) > 1 for side in pair),
        frozenset(part for _, _, pair in found for part in pair),
        frozenset(side for _, pair, _ in found for side in pair),
    )
    return Jumps(f"the Dirichlet data jump {', and '.join(clauses)}", infinite)


def described(discretisation: Discretisation, place: Mapping[str, float | Array]) -> str:
    """A point of the reference domain, in the user's coordinates."""
    coordinates = discretisation.geometry.coordinates
    values = (f"{float(evaluate(each, **place)) + 0.0:.6g}" for each in coordinates.values())
    return f"({', '.join(coordinates)}) = ({', '.join(values)})"


class _Side:
    """The least and the greatest value that a side allows p, and the number of the part."""

    def __init__(self, discretisation: Discretisation, name: str) -> None:
        self._discretisation, self.name, form = discretisation, name, discretisation.form
        condition = form.equation.boundary[name]
        self.parts = parts = condition.all_parts
        holding = [part for part in parts if part.holds]
        data = [each for part in holding for each in (part.value, part.at_least, part.at_most)]
        self.data, self.may_jump = data, len(holding) > 1 or any(map(_may_jump, ordered(data)))
        floor = by_part(parts, lambda part: part.value if part.dirichlet else part.at_least)
        cap = by_part(parts, lambda part: part.value if part.dirichlet else part.at_most)
        number = condition.part_number if condition.parts else ZERO
        self._program = Program([form.mapped(each) for each in (floor, cap, number)])

    def __call__(self, points: Array) -> Array:
        """At reference points (axes, ...); shape (3, ...)."""
        values = np.empty((3, *points.shape[1:]))
        place = dict(zip(self._discretisation.form.axes, points, strict=True))
        values[0], values[1], values[2] = self._program(place)
        return values

    def steps(self, negligible: float) -> Iterator[tuple[_Hand, _Hand]]:
        """Both hands of the places where the data may jump.

        The segments between nodes are cut ever finer where their differences are not smooth.
        """
        if not self.may_jump:
            return
        starts, steps = self._segments()
        units, shares = _units(self._discretisation), np.linspace(0, 1, _PIECES + 1)
        while starts.size and np.abs(steps / units).max() > _NEAR / 2:
            points = starts[..., None] + steps[..., None] * shares
            values = np.nan_to_num(self(points), posinf=0.0, neginf=0.0)
            rough = np.abs(np.diff(values[:2], 3)).max(axis=0)
            rough = rough[:, np.arange(-1, _PIECES - 1).clip(0, _PIECES - 3)]
            rough[np.diff(values[2]) != 0] = np.inf
            kept = np.flatnonzero(rough > negligible)
            kept = kept[np.argsort(-rough.flat[kept], kind="stable")[:_MOST_SEGMENTS]]
            segments, pieces = np.divmod(kept, _PIECES)
            starts, steps = points[:, segments, pieces], steps[:, segments] / _PIECES
        if starts.size:
            middles, ways = starts + steps / 2, _ways(self._discretisation, steps)
            yield _Hand(self, middles - ways), _Hand(self, middles + ways)

    def _segments(self) -> tuple[Array, Array]:
        """From each node of the side to its neighbours: starts and steps, both (axes, n)."""
        x, section = self._discretisation.x, self._discretisation.section
        across = np.array(section.node_fractions)
        if self.name in ENDS:
            along, links = x.nodes[x.boundary(self.name).nodes], section.stencil.edges
            columns = np.zeros(0, int)
        else:
            wall = section.boundary(self.name)
            along, links, columns = x.nodes, wall.links, wall.nodes
            along = along + _SHRINK * (x.start + _CENTRE * x.length - along)
            along = along if "x" in self._program.variables else along[:1]
        varies = np.ptp(across[:, np.r_[links.ravel(), columns]], axis=1) > _NEAR
        across[varies] += _SHRINK * (_CENTRE - across[varies])
        starts, stops = (
            np.hstack([_grid(along, across[:, links[:, k]]), _grid(rows, across[:, columns])])
            for k, rows in enumerate([along[:-1], along[1:]])
        )
        return starts, stops - starts


def _may_jump(node: Node) -> bool:
    is_scaling = node.operation == "div" and node.arguments[1].is_constant
    return not (is_scaling or node.operation in _CONTINUOUS)


def _corners(
    discretisation: Discretisation, sides: Mapping[str, _Side]
) -> Iterator[tuple[_Hand, _Hand]]:
    """Both hands of the Gauss points of each line in which two sides meet."""
    x, section = discretisation.x, discretisation.section
    walls = {name: section.boundary(name) for name in sides if name not in ENDS}
    axes, tips = discretisation.form.axes[1:], {}

    def hand(side: str, points: Array, way: Array) -> _Hand:
        return _Hand(sides[side], points + _ways(discretisation, way))

    for (name, wall), (k, end) in product(walls.items(), enumerate(ENDS)):
        points = _grid(np.array([x.span[k]]), np.array([wall.variables[axis] for axis in axes]))
        tips[name, end] = hand(name, points, (1 - 2 * k) * np.eye(len(points), 1))
        if end in sides:
            normals = np.array([wall.variables[f"n_{axis}"] for axis in axes])
            yield hand(end, points, _grid(np.zeros(1), -normals)), tips[name, end]
    for line, (k, end) in product(section.lines, enumerate(ENDS)):
        if walls.keys() >= set(line.sides) and _is_wedge(discretisation, line.name, x.span[k]):
            yield tips[line.sides[0], end], tips[line.sides[1], end]
    links = {name: wall.links for name, wall in walls.items() if section.dimension > 1}
    nodes = np.array(section.node_fractions)
    for pair in combinations(links, 2):
        for node in np.intersect1d(walls[pair[0]].nodes, walls[pair[1]].nodes):
            points, hands = _grid(x.points, nodes[:, [node]]), []
            for name in pair:
                other = links[name][:, ::-1][links[name] == node][:1]
                way = _grid(np.zeros(1), nodes[:, other] - nodes[:, [node]])
                hands.append(hand(name, points, way))
            yield hands[0], hands[1]


def _is_wedge(discretisation: Discretisation, axis: str, end: float) -> bool:
    """Whether the two walls across an axis meet at an end, in more than the tip of a cone."""
    geometry, x = discretisation.geometry, discretisation.x
    sizes = [geometry.width, geometry.height][:: 1 if axis == "eta" else -1]
    if geometry.axisymmetric:
        sizes[1] = geometry.coordinates["y" if geometry.axisymmetric == "x" else "x"]
    if sizes[0].is_constant:
        return False
    gap, edge = (np.abs(evaluate(each, x=np.r_[end, x.points], eta=0.5)) for each in sizes)
    return bool(gap[0] <= _FAR * gap.max() and edge[0] > _FAR * edge.max())


def _compared(
    discretisation: Discretisation, first: _Hand, second: _Hand, negligible: float
) -> Iterator[tuple[str, set[str], set[str]]]:
    """For the largest jump between any two parts: its words, its sides, the names that end."""
    one, other = (hand.side(hand.points.swapaxes(0, 1)) for hand in (first, second))
    with np.errstate(invalid="ignore"):
        near, far = np.maximum(one[0] - other[1], other[0] - one[1])
    places = np.flatnonzero((near > negligible) & (2 * near > far))
    if not len(places):
        return
    places = places[np.argsort(-near[places], kind="stable")]
    numbers = np.array([one[2, 0, places], other[2, 0, places]], dtype=int)
    sides = first.side.name, second.side.name
    where = "on the side {}" if sides[0] == sides[1] else "at the corner of the sides {} and {}"
    for index in np.unique(numbers, axis=1, return_index=True)[1]:
        at, (i, j) = places[index], numbers[:, index]
        falls = int(one[0, 0, at] > other[1, 0, at])
        start, stop = (_tidy(each, near[at]) for each in (one[1 - falls, 0], other[falls, 0]))
        point = _tidy(first.points[0, :, at], _units(discretisation)[:, 0])
        place = described(discretisation, dict(zip(discretisation.form.axes, point, strict=True)))
        names = {first.side.parts[i].name, second.side.parts[j].name}
        yield (
            f"from {start[at]:.6g} to {stop[at]:.6g} {where.format(*sides)}, at {place}",
            set(sides),
            {name for name in names if name and len(names) > 1},
        )


def _tidy(values: Array, size: float | Array) -> Array:
    """Without the digits that come of standing beside a place and not on it."""
    unit = 10 ** np.floor(np.log10(size * _FAR))
    return np.round(values / unit) * unit + 0.0


def _units(discretisation: Discretisation) -> Array:
    """The reference domain's extents (axes, 1); more where coordinates have few digits to spare."""
    x = discretisation.x
    along = max(x.length, 4 * np.spacing(np.abs(x.span).max()) / _NEAR)
    return np.array([along, *[1.0] * discretisation.section.dimension])[:, None]


def _ways(discretisation: Discretisation, directions: Array) -> Array:
    """The near and the far step in each of some directions (axes, n); shape (2, axes, n)."""
    ways = directions / np.abs(directions / _units(discretisation)).max(axis=0)
    far = min(_FAR, discretisation.x.length / _units(discretisation)[0, 0] / _PIECES)
    return np.array([_NEAR * ways, far * ways])


def _grid(along: Array, across: Array) -> Array:
    """All pairs of places along x, (m,), and across, (axes − 1, n); shape (axes, m·n)."""
    return np.vstack([np.repeat(along, across.shape[1]), np.tile(across, len(along))])
