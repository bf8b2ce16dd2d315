"""Singularities so strong that a richer solution shows only a small part of their error.

Near such a point u = a r^λ φ(θ), where −(k φ′)′ = λ² k φ round the point: the *order* λ comes from
the materials and the conditions alone. Elements act as if the point were a hole of a radius ρ, a
little below their own size, and give a (r^λ − ρ^2λ r^−λ) φ outside it. So the values at the ends of
the rays tell a, and with it the error: the energy of u inside the hole, and as much again outside.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...ranges import TILE_POINTS, runs
from ..forms.discretisation import Discretisation
from ..forms.region import directions
from ..forms.sampling import Sampler
from ..forms.weak_form import STATE
from ..spaces.expansion import Expansion
from ..spaces.space import RICHER_DEGREES
from .cell_errors import Errors, LineErrors
from .refinement import THINNEST, thinnest
from .sectors import Sectors, sectors

# From these orders on the cells' own series tell enough: inside, and on a side, as for a crack.
_STRONG, _STRONG_ON_A_SIDE = 0.6, 0.48
_MOST_CONTRAST = 1e12  # beyond it the eigenvalues are rounding, and the error is no different


class Strongest(NamedTuple):
    """The singularity that keeps most error. Of all, the squared error, and what no mesh mends."""

    order: float
    place: dict[str, float]
    energy: float
    lasting: float


class _Modes(NamedTuple):
    """m functions φ, each on R rays.

    orders, sector  (m,): λ, and one of the sectors round the point
    energies        (m,): ∫ λ²φ² + φ′² as the H¹ seminorm weighs it, times the length of the edge
    nodes           (m, 1 + R): the centre, and the ends of the rays
    lengths, shapes, weights   (m, R): of the rays, φ on them, and its product's weights
    """

    orders: Array
    sector: Array
    energies: Array
    nodes: Array
    lengths: Array
    shapes: Array
    weights: Array


class Singularities:
    """Those of the richer space `rich`, with the coefficients at p. `orders` has one for each."""

    def __init__(self, rich: Discretisation, p: Expansion) -> None:
        self._rich, self.orders, found = rich, np.zeros(0), sectors(rich, p)
        self._modes = [] if found is None else _strong_modes(rich, p, found)
        if found is not None and self._modes:
            self.orders = np.concatenate([each.orders for each in self._modes])
            self._sectors = found.chosen(np.concatenate([each.sector for each in self._modes]))
        # The logarithm of a cell's size over ρ, for p and for the richer solution.
        self._depths = 2 * np.log(rich.degree + 0.5 - np.array([RICHER_DEGREES, 0]))
        self._shown = -np.expm1(-2 * self.orders * np.ptp(self._depths))

    @property
    def demands(self) -> tuple[float, float]:
        """How much of an error the richer solution may show: of that in H¹, and of a flow's."""
        least = float(self.orders.min(initial=_STRONG) / _STRONG)
        return least**1.5, float(self._shown.min(initial=1.0))

    def energies(self, richer: Expansion) -> Array:
        """p's squared H¹ errors that are due to them."""
        found = []
        for each in self._modes:
            nodes = np.divmod(each.nodes.ravel(), len(richer.y))
            values = _at(richer.x, richer.y, *nodes).reshape(each.nodes.shape)
            # The longest ray sets ρ. A much shorter one ends inside the hole.
            logs = np.log(each.lengths / each.lengths.max(axis=1, keepdims=True)) + self._depths[1]
            model = 2 * np.sinh(each.orders[:, None] * np.maximum(logs, 1.0)) * each.shapes
            seen, expected = (
                np.sum(each.weights * each.shapes * rises, axis=1)
                for rises in (values[:, 1:] - values[:, :1], model)
            )
            found.append(each.energies * (seen / expected) ** 2 / each.orders)
        return np.concatenate(found) / (1 - self._shown)

    def blame(self, errors: Sequence[Errors], energies: Array) -> None:
        """Add the `energies` to the cells beside each point, half for each of its directions."""
        section = self._rich.section
        along, across = np.divmod(self._sectors.nodes, section.size)
        shape = [line.size for line in section.lines] or [section.size]
        for axis, (each, nodes) in enumerate(
            zip(errors, [along, *np.unravel_index(across, shape)], strict=True)
        ):
            rays = (nodes[1:3] != nodes[0]).sum(axis=0)
            own = rays > 0
            shares = (energies * rays / 2)[own]
            if isinstance(each, LineErrors):
                degree = [self._rich.x, *section.lines][axis].degree
                each.add_singular(nodes[0, own] // degree, shares, self.orders[own])
            else:
                count = len(section.weights)
                cells = self._sectors.points[own] % count // (count // len(each.seen))
                each.add_singular(nodes[0, own], cells, shares, self.orders[own])

    def strongest(self, energies: Array) -> Strongest:
        """With the `energies` carried on to the thinnest cells that rounding allows."""
        rich, places = self._rich, _places(self._rich, self._sectors.nodes[:3])
        least = np.array([thinnest(rich.x), *[THINNEST] * rich.section.dimension])
        room = np.abs((places[1:] - places[0]) / least).max(axis=(0, 2))
        lasting = energies * np.maximum(room, 1.0) ** (-2 * self.orders)
        worst = lasting.argmax()
        place = dict(zip(rich.form.axes, places[0, worst].tolist(), strict=True))
        return Strongest(float(self.orders[worst]), place, energies.sum(), lasting.sum())


def _strong_modes(rich: Discretisation, p: Expansion, found: Sectors) -> list[_Modes]:
    """By the number of rays. φ is linear on each sector, as it nearly is at a low order."""
    p = p.interpolated(rich.x, rich.section)
    angles, conductances, measures, *sides = _sector_values(rich, p, found)
    _, fan = np.unique(found.nodes[0], return_inverse=True)
    codes, first, rays = np.unique(
        np.tile(fan, 2) * rich.size + found.nodes[3:].ravel(), True, True
    )
    rays, ends, owner = rays.reshape(2, -1), found.nodes[1:3].ravel()[first], codes // rich.size
    lengths = np.concatenate(sides)[first]
    is_held = _is_held(rich, p, codes % rich.size)
    counts, held = np.bincount(owner), np.bincount(owner, is_held)
    low, high = np.full(len(counts), np.inf), np.zeros(len(counts))
    np.minimum.at(low, fan, conductances)
    np.maximum.at(high, fan, conductances)
    # In one material the order is known, and a contrast c lowers it by no more than √c.
    is_closed = counts == np.bincount(fan)
    limits = np.where(is_closed, _STRONG, _STRONG_ON_A_SIDE)
    turn = np.where(is_closed, 2 * np.pi, np.where(held == 1, np.pi / 2, np.pi))
    suspect = turn**2 * low < (limits * np.bincount(fan, angles)) ** 2 * high
    modes, starts = [], counts.cumsum() - counts
    for count in np.unique(counts[suspect]):
        fans = np.flatnonzero(suspect & (counts == count))
        own = np.flatnonzero(np.isin(fan, fans))
        row, (a, b) = fans.searchsorted(fan[own]), rays[:, own] - starts[fan[own]]
        k = np.maximum(conductances[own] / high[fan[own]], 1 / _MOST_CONTRAST)
        members = starts[fans, None] + np.arange(count)
        free = ~is_held[members]
        stiffness, mass = _matrices(free, row, a, b, k, angles[own])
        lumped = mass.sum(axis=2)
        scales = free / np.sqrt(lumped)
        scaled = stiffness * scales[:, :, None] * scales[:, None] + np.eye(count) * ~free[:, None]
        squares, shapes = np.linalg.eigh(scaled)
        squares[free.all(axis=1), 0] = np.inf  # the constant
        at, number = np.nonzero(squares < limits[fans, None] ** 2)
        shapes = shapes[at, :, number] * scales[at]
        # The mean of the lumped and the true mass is two orders more accurate than either.
        orders = np.sqrt(np.abs(squares[at, number]) * 2 / (1 + _form(mass[at], shapes)))
        stiffness, mass = _matrices(free, row, a, b, measures[own], angles[own])
        energies = _form(stiffness[at], shapes) + orders**2 * _form(mass[at], shapes)
        sector = own[np.unique(row, return_index=True)[1]]
        nodes = np.c_[found.nodes[0, sector[at]], ends[members[at]]]
        every = orders, sector[at], energies, nodes, lengths[members[at]], shapes, lumped[at]
        if (strong := (orders > 0) & (orders < limits[fans[at]])).any():
            modes.append(_Modes(*(each[strong] for each in every)))
    return modes


def _matrices(free: Array, row: Array, a: Array, b: Array, k: Array, angles: Array) -> Array:
    """The stiffness and the mass of sectors between the rays a and b; (2, fans, rays, rays)."""
    out = np.zeros((*free.shape, free.shape[1], 2))
    for i, j in (a, b), (b, a):
        np.add.at(out, (row, i, i), np.c_[k / angles, k * angles / 3])
        np.add.at(out, (row, i, j), np.c_[-k / angles, k * angles / 6])
    return np.moveaxis(out, -1, 0)


def _form(matrices: Array, vectors: Array) -> Array:
    return np.einsum("mi,mij,mj->m", vectors, matrices, vectors)


def _sector_values(rich: Discretisation, p: Expansion, found: Sectors) -> Array:
    """Each sector's angle and k, once stretched so that it is isotropic.

    Then its weight in H¹, and the lengths of its two rays.
    """
    form, (rows, columns) = rich.form, np.divmod(found.points, rich.shape[1])
    place = {name: at[columns] for name, at in rich.section.variables.items()}
    place["x"], state = rich.x.points[rows], [np.zeros(1)] * len(form.state)
    used = frozenset().union(*(each.variables for each in form.jacobian.formulas.values()))
    sample = Sampler(rich.domain, p) if used.intersection(STATE) else None
    for channel, (i, j) in enumerate(map(directions, range(len(state)))):
        if sample and STATE[channel] in used:
            state[channel] = _at(sample.along[i], sample.across[j], rows, columns)
    places = _places(rich, found.nodes[:3])
    frames = np.stack([*(places[1:] - places[0]), found.tangents.T][: len(form.axes)], axis=2)
    steps = np.abs(frames[..., :2]).max(axis=1)
    frames[..., :2] /= steps[:, None]
    duals, volumes = np.linalg.inv(frames)[:, :2], np.abs(np.linalg.det(frames))

    def across_the_edge(entries: dict[tuple[int, int], Array]) -> Array:
        tensor = np.zeros(frames.shape)
        for (i, j), values in entries.items():
            if i and j:
                tensor[:, i - 1, j - 1] = values
        local = duals @ tensor @ duals.swapaxes(1, 2)
        return volumes * np.array([local[:, 0, 0], local[:, 1, 1], local[:, 0, 1] + local[:, 1, 0]])

    metric = form.metric(place)
    aa, bb, ab = across_the_edge(form.jacobian(place, state))
    first, second, mixed = across_the_edge(metric | {(j, i): g for (i, j), g in metric.items()})
    with np.errstate(all="ignore"):
        cosines = -ab / (2 * np.sqrt(aa) * np.sqrt(bb))
        k = np.sqrt(aa) * np.sqrt(bb) * np.sqrt(1 - cosines**2)
        measures = (first * bb + second * aa - mixed * ab / 2) / (2 * k)
        lengths = steps.T * np.sqrt([bb / k, aa / k])
        values = np.array([np.arccos(cosines), k, measures, *lengths])
    return np.where(np.isfinite(values).all(axis=0), values, np.c_[np.pi / 2, 0, 0, 1, 1].T)


def _is_held(rich: Discretisation, p: Expansion, nodes: Array) -> Array:
    along, across = np.divmod(nodes, rich.section.size)
    held = np.isin(along, rich.x.fixed) | np.isin(across, rich.section.fixed)
    if (limits := rich.constraints) is not None:
        codes = limits.along * rich.section.size + limits.across
        held |= np.isin(nodes, codes[~np.isnan(limits.held(p))])
    return held


def _places(rich: Discretisation, nodes: Array) -> Array:
    """The reference coordinates (..., axes) of nodes of the whole mesh."""
    along, across = np.divmod(nodes, rich.section.size)
    return np.stack([rich.x.nodes[along], *(at[across] for at in rich.section.node_fractions)], -1)


def _at(along: Array, across: Array, rows: Array, columns: Array) -> Array:
    """Some entries of `along @ across.T`."""
    out = np.empty(len(rows))
    for run in runs(slice(0, len(rows)), max(TILE_POINTS // max(along.shape[1], 1), 1)):
        out[run] = np.einsum("nr,nr->n", along[rows[run]], across[columns[run]])
    return out
