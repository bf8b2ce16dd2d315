"""Where a space falls short of a richer solution: cell by cell, one direction at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...linalg.dense import gram_root
from ...ranges import ALL, evenly
from ..forms.discretisation import Discretisation
from ..forms.region import directions
from ..forms.sampling import Sampler
from ..spaces.box import BoxSpace
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import Space
from ..spaces.triangles import TriangleSpace
from .series import LineErrors, Series

# By channel: positive factors (x-points,) and (section points,) of the energy's weight.
Weights = Mapping[int, tuple[Array, Array]]
_SAMPLED_LINES = 16  # weights only steer the refinement, so rough means do
_TRIANGLE_SATURATION = 1.8  # the whole energy over what shows, at a square-root singularity
_CORNER_ORDER = 2 / 3  # at a re-entrant right angle
_GATHERED = 0.3, 0.55  # an error's share in the quarters at a vertex: if even, and if singular


class TriangleErrors:
    """As `LineErrors`, for a section's triangles.

    Each has its worst corner at one of the `vertices`. `singular` rises from 0, where the errors
    of the triangles round that vertex are spread evenly, to 1 where they gather at it. `order` is
    that of such a corner.
    """

    def __init__(self, section: TriangleSpace, by_corner: Array, slope: Array) -> None:
        """`by_corner` (triangles, 4) has the errors in the three corners and between them."""
        self._section, self.seen, self.slope = section, by_corner.sum(axis=1), slope
        self.energies = _TRIANGLE_SATURATION * self.seen
        corners, worst = section.triangles.triangles, by_corner[:, :3].argmax(axis=1)
        self.vertices = corners[np.arange(section.cells), worst]
        near = np.bincount(corners.ravel(), by_corner[:, :3].ravel())
        around = np.bincount(corners.ravel(), self.seen.repeat(3)) + np.finfo(float).tiny
        self.singular = np.interp((near / around)[self.vertices], _GATHERED, (0, 1))
        self.order = np.full(section.cells, _CORNER_ORDER)

    def add(self, energies: Array, lean: Array | None = None) -> None:
        """Count in errors (triangles,) that are not of approximation."""
        self.energies = self.energies + energies

    def add_singular(self, nodes: Array, cells: Array, energies: Array, orders: Array) -> None:
        """Count in the errors of singularities at some nodes, and one of the `cells` of each."""
        corners, size = self._section.triangles.triangles, len(self._section.triangles.points)
        is_vertex = nodes < size
        self.add(np.bincount(cells, energies * ~is_vertex, len(corners)))
        nodes, order = nodes[is_vertex], np.full(size, np.inf)
        np.minimum.at(order, nodes, orders[is_vertex])
        shares = (np.bincount(nodes, energies[is_vertex], size) / np.bincount(corners.flat))[
            corners
        ]
        prevails = shares.sum(axis=1) > self.seen
        self.vertices[prevails] = corners[prevails, shares[prevails].argmax(axis=1)]
        self.singular[prevails], self.order[prevails] = 1.0, order[self.vertices[prevails]]
        self.energies = self.energies + shares.sum(axis=1)

    @property
    def worst(self) -> dict[str, float]:
        """The reference coordinates at which the error is greatest."""
        inside = self._section.point_cells == self.energies.argmax()
        return {name: float(at[inside].mean()) for name, at in self._section.variables.items()}


Errors = LineErrors | TriangleErrors


class _Channel:
    """One derivative of an expansion, by its factors at the Gauss points of x and the section."""

    def __init__(
        self,
        discretisation: Discretisation,
        p: Expansion,
        number: int,
        weights: tuple[Array, Array],
    ) -> None:
        self.number, self.weights, self._discretisation = number, weights, discretisation
        along, across = directions(number)
        self._along = discretisation.x.at_points(p.x, along)
        self._across = discretisation.section.at_points(p.y, across)

    @cached_property
    def x_root(self) -> Array:
        """R with R Rᵀ the weighted Gram matrix of the terms along x."""
        weights = self.weights[0] * self._discretisation.x.weights
        return gram_root(np.sqrt(weights)[:, None] * self._along).T

    def series(self, axis: int) -> Series:
        """Along one of the lines. Its sums are taken in the factor, which is far smaller."""
        line, section = lines_of(self._discretisation)[axis], self._discretisation.section
        if axis == 0:
            values, weights = self._along, self.weights[0]
            root = (np.sqrt(self.weights[1] * section.weights)[:, None] * self._across).T
            if len(root) < 4 * line.cells:  # else shrinking it costs more than the few sums do
                root = gram_root(root.T).T
        else:
            values, weights = _by_line(section.lines, axis - 1, self._across, self.weights[1])
            root = self.x_root
        by_cell = values.reshape(line.cells, line.degree + 1, values[0].size)

        def combined(table: Array) -> Array:
            sums = table @ by_cell
            if len(root):
                sums = (sums.reshape(-1, len(root)) @ root).reshape(line.cells, len(table), -1)
            return sums

        def sketch(columns: int = 16) -> Array:
            others = by_cell.shape[2] // (len(root) or 1)
            mixing = root @ np.random.default_rng(0).standard_normal(
                (others, root.shape[1], columns)
            )
            return by_cell @ mixing.reshape(-1, columns) / np.sqrt(columns)

        measure = weights.reshape(line.cells, -1) @ line.element.weights * line.widths
        return Series(line.element, combined, sketch, measure, self.number == axis + 1)


def lines_of(discretisation: Discretisation) -> list[Line]:
    """The lines whose product is the mesh, as far as it has any: x comes first."""
    return [discretisation.x, *discretisation.section.lines]


def with_directions(discretisation: Discretisation, directions: Sequence[Any]) -> Discretisation:
    """The same equation with other lines, or with a line and a mesh of triangles."""
    x, *across = directions
    section = discretisation.section
    return discretisation.with_spaces(
        x, section.with_lines(*across) if isinstance(section, BoxSpace) else across[0]
    )


def metric_weights(discretisation: Discretisation) -> Weights:
    """The weights of the H¹ seminorm, each as the product of its two means."""
    found = {}
    for i in range(1, discretisation.domain.channels):
        along, across = discretisation.metric[i, i]
        by_x, by_section = along @ across.mean(axis=0), across @ along.mean(axis=0)
        found[i] = by_x, by_section / by_section.mean()
    return found


def l2_weights(discretisation: Discretisation) -> Weights:
    """Those under which the slopes of an error that swings in every cell give its L² norm."""
    x, section = discretisation.x, discretisation.section
    along, across = discretisation.metric[0, 0]
    by_x, by_section = along @ across.mean(axis=0), across @ along.mean(axis=0)
    by_x, by_section = by_x / (2 * discretisation.degree) ** 2, by_section / by_section.mean()
    found = {1: (by_x * x.cell_sizes[0] ** 2, by_section)}
    return found | {i: (by_x, by_section * h**2) for i, h in enumerate(section.cell_sizes, 2)}


def diffusion_weights(discretisation: Discretisation, p: Expansion) -> Weights:
    """The weights of the energy norm at p, each as a product of two means."""
    sample, jacobian = Sampler(discretisation.domain, p), discretisation.form.jacobian
    rows, columns = (
        evenly(_SAMPLED_LINES, discretisation.shape[0]),
        discretisation.section.spread(_SAMPLED_LINES),
    )
    along, across, found = sample(jacobian, ALL, columns), sample(jacobian, rows, ALL), {}
    for i in range(1, discretisation.domain.channels):
        by_x = _sizes(along[i, i]).mean(axis=1) + np.finfo(float).tiny
        found[i] = by_x, _sizes(across[i, i] / by_x[rows, None]).mean(axis=0) + np.finfo(float).eps
    return found


def relative_weights(discretisation: Discretisation, p: Expansion, least: float) -> Weights:
    """Those of H¹ over p's own energy nearby, down to the `least` share of its slopes.

    Where p decays, an error upstream is carried along in proportion to p.
    """
    x, section, weights = discretisation.x, discretisation.section, metric_weights(discretisation)
    rows, columns = evenly(_SAMPLED_LINES, len(x.weights)), section.spread(_SAMPLED_LINES)
    sample, densities = Sampler(discretisation.domain, p), []
    for axis, (down, across) in enumerate([(ALL, columns), (rows, ALL)]):
        state = sample.state(down, across)
        density = sum(np.outer(a[down], b[across]) * state[i] ** 2 for i, (a, b) in weights.items())
        density = np.average(density, 1 - axis, (section.weights[columns], x.weights[rows])[axis])
        mean = np.average(density, weights=(x, section)[axis].weights) or 1.0
        densities.append(density / mean + least**2)
    return {i: (a / densities[0], b / densities[1]) for i, (a, b) in weights.items()}


def total_energy(errors: Sequence[Errors]) -> float:
    """The squared H¹ error of all cells."""
    return float(sum(each.energies.sum() for each in errors))


def cell_errors(
    discretisation: Discretisation,
    rich: Discretisation,
    p: Expansion,
    weights: Weights,
    before: Sequence[Errors] = (),
) -> list[Errors]:
    """The errors of `discretisation` in each direction, from a solution p in the `rich` one.

    `before` are those of an earlier mesh, in the same norm.
    """
    lines = lines_of(discretisation)
    channels = [_Channel(rich, p, i, weights[i]) for i in weights]
    earlier = [each if isinstance(each, LineErrors) else None for each in before]
    found: list[Errors] = []
    for axis, line in enumerate(lines):
        series = [each.series(axis) for each in channels]
        old = earlier[axis] if earlier else None
        found.append(LineErrors(line, series, old))
    if isinstance(discretisation.section, TriangleSpace):
        found.append(_triangle_errors(discretisation.section, rich.section, p.y, channels))
    return found


def slope_series(discretisation: Discretisation, p: Expansion, axis: int) -> Series:
    """p's derivative along one of the lines of its own `discretisation`, weighted as in H¹."""
    channel = _Channel(discretisation, p, axis + 1, metric_weights(discretisation)[axis + 1])
    return channel.series(axis)


def _sizes(values: Array) -> Array:
    return np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0))


def _by_line(
    lines: Sequence[Line], axis: int, values: Array, weights: Array
) -> tuple[Array, Array]:
    """Values at a section's points, with the points of its other line made columns."""
    if len(lines) == 1:
        return values, weights
    shape = [len(line.weights) for line in lines]
    values, weights = (a.reshape(*shape, a[0].size).swapaxes(0, axis) for a in (values, weights))
    own = weights.mean(axis=1)
    other = np.sqrt((weights[..., 0] / own).mean(axis=0) * lines[1 - axis].weights)
    return np.multiply(values, other[:, None], order="C"), own[:, 0]


def _triangle_errors(
    section: TriangleSpace, rich: Space, modes: Array, channels: list[_Channel]
) -> TriangleErrors:
    assert isinstance(rich, TriangleSpace)
    lost = modes - rich.interpolated(section, section.interpolated(rich, modes))

    def energies(nodal: Array, parts: list[_Channel]) -> Array:
        density = sum(
            each.weights[1] * np.sum((rich.at_points(nodal, each.number - 1) @ each.x_root) ** 2, 1)
            for each in parts
        )
        return (density * rich.weights).reshape(rich.cells, -1) @ rich.point_quarters

    return TriangleErrors(
        section, energies(lost, channels), energies(modes, channels[1:]).sum(axis=1)
    )
