"""Dirichlet parts, caps and floors of a flux side, as limits on p at its nodes.

Such a side stays free in the two spaces. A node at which p rests on a limit is *held*. A choice
of held nodes is an array over the constrained ones: p's value where held, and NaN elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...problem.equation import ENDS
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import Space
from .side_parts import SideParts
from .weak_form import WeakForm

TOUCHING = 1e-11  # of p's size; compression moves held values by some roundings


@dataclass(frozen=True, eq=False)
class Constraints:
    """`floor` ≤ p ≤ `cap` at the nodes (`along`, `across`); on Dirichlet parts the two are equal.

    The four arrays have one entry for each such free node, sorted along x. `ends` are the x-nodes
    of the constrained ends, and `walls` the section's nodes that are constrained anywhere else.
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
        found = []
        for parts in (SideParts(form, x, section, side) for side in sides):
            floor, cap = parts.limits()
            i, j = np.nonzero(np.isfinite(floor) | np.isfinite(cap))
            found.append((parts.rows[i], parts.columns[j], floor[i, j], cap[i, j]))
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
        """p at the constrained nodes, shape (nodes,)."""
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
        along[self.ends, np.arange(count)] = 1
        across[self.walls, count + np.arange(len(self.walls))] = 1
        across[self.across[on_end], rows] = values[on_end]
        along[self.along[~on_end], count + columns] = values[~on_end]
        needed = along.any(axis=0) & across.any(axis=0)
        return along[:, needed], across[:, needed]

    def slack(self, p: Expansion) -> float:
        """How near a limit p counts as on it."""
        return TOUCHING * float(np.abs(p.x).max(axis=0) @ np.abs(p.y).max(axis=0))

    def held(self, p: Expansion, beyond: bool = False, near: float = 0.0) -> Array:
        """The nodes at which p reaches a limit, or only those at which it goes `beyond` one.

        It also counts to come `near` one, within that share of p's spread over the nodes.
        """
        values, slack = self.values(p), self.slack(p) * (-1 if beyond else 1)
        slack += near * float(np.ptp(values))
        at_cap = self.prescribed | (values >= self.cap - slack)
        at_floor = values <= self.floor + slack
        return np.where(at_cap, self.cap, np.where(at_floor, self.floor, np.nan))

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
        """The part of a residual (constrained nodes,) that the limits can take up.

        A cap can only draw flux out of the domain, and a floor only feed it in.
        """
        most = np.where(held == self.floor, np.inf, 0.0)
        return np.clip(residual, np.where(held == self.cap, -np.inf, 0.0), most)

    def _places(self) -> tuple[Array, Array, Array]:
        """Which nodes are on an end; their places in `ends`, and the others' in `walls`."""
        on_end = np.isin(self.along, self.ends)
        columns = np.searchsorted(self.walls, self.across[~on_end])
        return on_end, np.searchsorted(self.ends, self.along[on_end]), columns
