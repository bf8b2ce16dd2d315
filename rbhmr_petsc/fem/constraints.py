"""Dirichlet parts, caps and floors of a flux side, as limits on p at its nodes.

Such a side stays free in the two spaces. A node at which p rests on a limit is *held*. A choice
of held nodes is an array over the constrained ones: p's value where held, and NaN elsewhere.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.graph import Node
from ..formulas.program import evaluate
from ..problem.equation import ENDS, Condition
from ..problem.outline import on_points, part_samples, side_grid
from .expansion import Expansion
from .line import Line
from .space import Space
from .weak_form import WeakForm

AT_A_NODE = 1e-4  # of the nodes' spacing: a part that ends this near a node ends at it
_TOUCHING = 1e-9  # of p's size; compression moves held values by some roundings


@dataclass(frozen=True, eq=False)
class Constraints:
    """`floor` ≤ p ≤ `cap` at the free nodes (`along`, `across`), with equal limits on Dirichlet parts.

    The four arrays have one entry for each such node. `ends` are the x-nodes of the constrained
    ends, and `walls` the section's nodes that are constrained anywhere else.
    """

    along: Array
    across: Array
    floor: Array
    cap: Array
    ends: Array
    walls: Array
    sizes: tuple[int, int]

    @classmethod
    def of(cls, form: WeakForm, x: Line, section: Space) -> Constraints | None:
        """None if no node has any. At a corner, Dirichlet data win, and among those an end's."""
        boundary = form.equation.boundary
        sides = [side for side, condition in boundary.items() if condition.constrained]
        if not sides:
            return None
        found = [_side_limits(form, x, section, side) for side in sides]
        along, across, floor, cap = map(np.concatenate, zip(*found, strict=True))
        kept = np.flatnonzero(~np.isin(along, x.fixed) & ~np.isin(across, section.fixed))
        if not len(kept):
            return None
        kept = kept[np.argsort(floor[kept] != cap[kept], kind="stable")]
        codes = along[kept] * section.size + across[kept]
        _, first, node = np.unique(codes, return_index=True, return_inverse=True)
        low, high = floor[kept[first]], cap[kept[first]]
        joins = (low != high)[node]
        np.maximum.at(low, node[joins], floor[kept[joins]])
        np.minimum.at(high, node[joins], cap[kept[joins]])
        along, across = along[kept[first]], across[kept[first]]
        ends = np.array([x.boundary(side).nodes[0] for side in sides if side in ENDS], dtype=int)
        walls = np.unique(across[~np.isin(along, ends)])
        return cls(along, across, np.minimum(low, high), high, ends, walls, (x.size, section.size))

    @property
    def prescribed(self) -> Array:
        """Which of the nodes are always held."""
        return self.floor == self.cap

    @property
    def level(self) -> float:
        """A typical value of p: the mean of the Dirichlet data, else of the caps or the floors."""
        choices = self.cap[self.prescribed], self.cap[np.isfinite(self.cap)], self.floor
        return float(next(each for each in choices if len(each)).mean())

    def values(self, p: Expansion) -> Array:
        """p at the nodes."""
        return self.sampled(p.x, p.y)

    def sampled(self, along: Array, across: Array) -> Array:
        """The entries at the nodes of `along @ across.T`, from factors (x-nodes, r), (nodes, r)."""
        out = np.empty(len(self.along))
        on_end, rows, columns = self._places()
        out[on_end] = (along[self.ends] @ across.T)[rows, self.across[on_end]]
        out[~on_end] = (along @ across[self.walls].T)[self.along[~on_end], columns]
        return out

    def factors(self, values: Array) -> tuple[Array, Array]:
        """Factors (x-nodes, r), (nodes, r) of the function with these values, and 0 elsewhere."""
        count = len(self.ends)
        along, across = (np.zeros((size, count + len(self.walls))) for size in self.sizes)
        on_end, rows, columns = self._places()
        along[self.ends, np.arange(count)] = across[
            self.walls, count + np.arange(len(self.walls))
        ] = 1
        across[self.across[on_end], rows] = values[on_end]
        along[self.along[~on_end], count + columns] = values[~on_end]
        needed = along.any(axis=0) & across.any(axis=0)
        return along[:, needed], across[:, needed]

    def slack(self, p: Expansion) -> float:
        """How near a limit p counts as on it."""
        return _TOUCHING * float(np.abs(p.x).max(axis=0) @ np.abs(p.y).max(axis=0))

    def held(self, p: Expansion, beyond: bool = False) -> Array:
        """The nodes at which p reaches a limit, or only those at which it goes `beyond` one."""
        values, slack = self.values(p), self.slack(p) * (-1 if beyond else 1)
        at_cap = self.prescribed | (values >= self.cap - slack)
        return np.where(
            at_cap, self.cap, np.where(values <= self.floor + slack, self.floor, np.nan)
        )

    def mask(self, held: Array, nodes: slice) -> Array:
        """The held ones among a run of x-nodes, shape (x-nodes, section nodes)."""
        marked = np.zeros((nodes.stop - nodes.start, self.sizes[1]), bool)
        here = ~np.isnan(held) & (nodes.start <= self.along) & (self.along < nodes.stop)
        marked[self.along[here] - nodes.start, self.across[here]] = True
        return marked

    def imposed(self, p: Expansion, held: Array) -> Expansion:
        """p with a few more modes, which set it to `held` at the held nodes."""
        along, across = self.factors(np.nan_to_num(held - self.values(p)))
        return p.with_modes(np.hstack([p.coefficients, along]), np.hstack([p.modes, across]))

    def reactions(self, held: Array, residual: Array) -> Array:
        """The part of a residual at the nodes that the limits can take up.

        A cap can only draw flux out of the domain, and a floor only feed it in.
        """
        most = np.where(held == self.floor, np.inf, 0.0)
        return np.clip(residual, np.where(held == self.cap, -np.inf, 0.0), most)

    def _places(self) -> tuple[Array, Array, Array]:
        """Which nodes are on an end; their places in `ends`, and the others' in `walls`."""
        on_end = np.isin(self.along, self.ends)
        columns = np.searchsorted(self.walls, self.across[~on_end])
        return on_end, np.searchsorted(self.ends, self.along[on_end]), columns


def side_nodes(x: Line, section: Space, side: str) -> tuple[Array, Array]:
    """The x-nodes and the section's nodes whose pairs make up a side."""
    if side in ENDS:
        return x.boundary(side).nodes, np.arange(section.size)
    return np.arange(x.size), section.boundary(side).nodes


def _side_limits(form: WeakForm, x: Line, section: Space, side: str) -> tuple[Array, ...]:
    """The nodes of a side that have a limit, and their floors and caps."""
    condition, (rows, columns) = form.equation.boundary[side], side_nodes(x, section, side)
    place = {name: values[columns] for name, values in section.node_variables.items()}
    place["x"] = x.nodes[rows, None]
    touched = _touched(form, condition, place, _neighbours(section, columns))
    floor, cap = (np.full(touched[0].shape, limit) for limit in (-np.inf, np.inf))

    def on(nodes: Array, formula: Node) -> Array:
        values = evaluate(form.mapped(formula), **place)[nodes]
        if not (formula.is_constant or np.isfinite(values).all()):
            raise InputError(f"the data of the {side} side are not finite at every node")
        return values

    parts = list(enumerate(condition.parts))
    for k, part in parts:
        floor[touched[k]] = np.maximum(floor[touched[k]], on(touched[k], part.at_least))
        cap[touched[k]] = np.minimum(cap[touched[k]], on(touched[k], part.at_most))
    floor = np.minimum(floor, cap)
    for k, part in reversed(parts):
        if part.dirichlet:
            nodes = touched[k] if touched[k].any() else _nearest(form, side, k, place)
            floor[nodes] = cap[nodes] = on(nodes, part.value)
    i, j = np.nonzero(np.isfinite(floor) | np.isfinite(cap))
    return rows[i], columns[j], floor[i, j], cap[i, j]


def _neighbours(section: Space, nodes: Array) -> tuple[Array, Array]:
    """Pairs of places in `nodes` that share a cell, sorted by the first."""
    if len(nodes) == 1:
        return np.zeros(1, int), np.zeros(1, int)
    starts, columns = section.pattern
    places = np.full(section.size, -1)
    places[nodes] = np.arange(len(nodes))
    first, second = np.repeat(places, np.diff(starts)), places[columns]
    pairs = np.flatnonzero((first >= 0) & (second >= 0) & (first != second))
    pairs = pairs[np.argsort(first[pairs], kind="stable")]
    return first[pairs], second[pairs]


def _touched(
    form: WeakForm, condition: Condition, place: Mapping[str, Array], pairs: tuple[Array, Array]
) -> list[Array]:
    """For each part, the nodes (x-nodes, section nodes) right beside which it holds.

    So a part includes its ends, however its condition treats them.
    """
    (own, other), x = pairs, place["x"]
    beside = {n: v[own] + AT_A_NODE * (v[other] - v[own]) for n, v in place.items() if n != "x"}
    steps = AT_A_NODE * np.diff(x, axis=0)
    sides = (
        [x + np.vstack([steps, -steps[-1:]]), x - np.vstack([-steps[:1], steps])]
        if len(steps)
        else [x]
    )
    number = form.mapped(condition.part_number)
    numbers = np.array([evaluate(number, x=each, **beside) for each in sides])
    starts = np.flatnonzero(np.diff(own, prepend=-1))
    return [
        np.logical_or.reduceat((numbers == k).any(axis=0), starts, axis=1)
        for k in range(len(condition.parts))
    ]


def _nearest(form: WeakForm, side: str, part: int, place: Mapping[str, Array]) -> Array:
    """The node nearest to a part that lies between the nodes, which must not be lost."""
    geometry = form.equation.geometry
    condition, grid = form.equation.boundary[side], side_grid(geometry, form.equation.section, side)
    points = part_samples(geometry, grid, condition.parts)
    numbers = on_points(condition.part_number, geometry, points)
    nodes = np.zeros(np.broadcast(*place.values()).shape, bool)
    if (numbers == part).any():
        inside = points[:, numbers == part]
        point = inside[:, np.argsort(inside.sum(axis=0))[inside.shape[1] // 2]]
        lengths = [geometry.x1 - geometry.x0, 1, 1]
        gaps = zip(form.axes, point, lengths, strict=False)
        distances = sum(((place[axis] - at) / length) ** 2 for axis, at, length in gaps)
        nodes.flat[np.argmin(distances)] = True
    return nodes
