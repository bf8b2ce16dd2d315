"""A solution on parallel transects, which cross every cell of one direction."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Array
from ...forms.discretisation import Discretisation
from ...forms.sampling import Factors
from ...forms.weak_form import ENDS, STATE, Integrands
from ...spaces.element import element_of
from ...spaces.expansion import Expansion
from ...spaces.space import PointSet, Space
from ...spaces.transects import Transects
from .summits import summit

_LEAST_LINES = 4  # near both sides, and two between
_CLOSE_SAMPLES = 129


class Bundle:
    """The `transects` of the direction `axis`, at several `lines` of the other space.

    It lies in the domain, or on a `side`. Arrays have the shape (lines, runs, ...).

    measures   the part of the reference domain or side that each run stands for
    channels   the components of the state that are derivatives in this direction
    """

    def __init__(
        self,
        discretisation: Discretisation,
        factors: Factors,
        axis: int,
        transects: Transects,
        other: PointSet,
        lines: int,
        side: str | None = None,
    ) -> None:
        self.discretisation, self.axis, self.transects = discretisation, axis, transects
        self.side, form, points = side, discretisation.form, transects.points.ravel()
        chosen = other.spread(lines)
        weights = other.weights[chosen] * (other.weights.sum() / other.weights[chosen].sum())
        self.measures = np.outer(weights, transects.measures)
        self.shape = len(chosen), *transects.points.shape
        self.element = element_of(self.shape[2] - 1)
        self._factors, self._values = factors, dict[str, Array]()
        self.summits: list[float] = []
        self._sets = [(transects.owner, points), (other, chosen)][:: -1 if axis else 1]
        is_line = axis == 0 or discretisation.section.lines
        self.channels = [axis + 1] if is_line else list(range(2, len(form.state)))

    def sampled(self, names: Collection[str]) -> dict[str, Array]:
        """These coordinates and components of the state at the Gauss points, (lines, runs, n)."""
        if missing := set(names) - self._values.keys():
            (along, rows), (across, columns) = self._sets
            for name, each in self._factors(missing, along, rows, across, columns).items():
                if name in missing:
                    each = np.broadcast_to(each, (len(rows), len(columns)))
                    self._values[name] = (each if self.axis else each.T).reshape(self.shape)
        return {name: self._values[name] for name in names}

    def evaluated(self, family: Integrands) -> dict[Any, Array]:
        """Formulas there, each of that shape or a scalar."""
        return family.compact(self.sampled(variables_of(family)))

    @cached_property
    def slopes(self) -> dict[tuple[int, int], Array]:
        """The greatest size on each run of the Jacobian's entries."""
        found = self.evaluated(self.discretisation.form.jacobian)
        return {key: self._greatest(each) for key, each in found.items()}

    @cached_property
    def metric(self) -> dict[tuple[int, int], Array]:
        """The same for the weak form's `metric`."""
        found = self.evaluated(self.discretisation.form.metric)
        return {key: self._greatest(each) for key, each in found.items()}

    @cached_property
    def steepest(self) -> Array:
        """The root of the H¹ seminorm's greatest density on each run."""
        slopes = enumerate(self.sampled(self.discretisation.form.state[1:]).values(), 1)
        squares = (self.metric[i, i] * self._greatest(each) ** 2 for i, each in slopes)
        return np.sqrt(sum(squares))

    @cached_property
    def lengths(self) -> Array:
        """Of the runs, in reference coordinates; (runs,)."""
        owner, points = self.transects.owner, self.transects.points
        axes = [self.discretisation.form.axes[i - 1] for i in self.channels]
        ways = [owner.variables[axis][points[:, [0, -1]]] @ [-1, 1] for axis in axes]
        return np.linalg.norm(ways, axis=0) / np.ptp(self.element.points)

    @cached_property
    def is_held(self) -> Array:
        """The runs on which an outflow switches, and so holds p by taking up whatever arrives."""
        switches, i = self.side in self.discretisation.form.laws.switching, self.channels[0]
        if self.side is not None or not switches:
            return np.full(self.shape[:2], switches)
        return self.slopes[0, 0] * (self.lengths / self.shape[2]) ** 2 > self.slopes[i, i]

    def pass_through_summits(self, known: dict[int, float | None], p: Expansion) -> None:
        """Shift the run with the greatest p so that it reaches p's summit; the least likewise.

        `known` holds those by their sign, and is filled in.
        """
        axes, element = self.discretisation.form.axes, self.element
        values = self._values[STATE[0]] = self.sampled(STATE[:1])[STATE[0]].copy()
        between = element.through_points(np.linspace(0, 1, _CLOSE_SAMPLES)).T
        for sign in 1, -1:
            at = np.unravel_index((sign * values).argmax(), self.shape)
            if sign not in known:
                near = np.array([each[at] for each in self.sampled(axes).values()])
                known[sign] = summit(self.discretisation, p, near, sign)
            if (top := known[sign]) is not None:
                values[at[:2]] += sign * max(
                    sign * top - (sign * values[at[:2]] @ between).max(), 0
                )
                self.summits.append(top)

    def ways_out(self, runs: Array, places: Array) -> Array:
        """From these places on flat runs to a Dirichlet end, as shares of the line; else 1."""
        lines = [self.discretisation.x, *self.discretisation.section.lines]
        if self.axis >= len(lines):
            return np.ones(len(runs))
        line, cells = lines[self.axis], self.transects.cells[runs % self.shape[1]]
        at = line.edges[cells] + places * np.diff(line.edges)[cells]
        first, last = (side in line.dirichlet for side in line.sides)
        return np.minimum(at if first else 1.0, 1 - at if last else 1.0)

    def _greatest(self, values: Array) -> Array:
        sizes = np.fmax.reduce(np.abs(values), axis=-1) if np.ndim(values) else abs(values)
        return np.broadcast_to(sizes, self.shape[:2])


def variables_of(family: Integrands) -> frozenset[str]:
    """Those that its formulas read."""
    return frozenset().union(*(each.variables for each in family.formulas.values()))


def bundles(
    discretisation: Discretisation,
    p: Expansion,
    sides: list[str | None],
    most_points: int,
) -> Iterator[Bundle]:
    """One for each direction of each of the `sides`, among which None is the domain.

    Each has two lines for a cell of the other space, if it then has no more than `most_points`.
    """
    x, section, factors = discretisation.x, discretisation.section, Factors(p)

    def bundle(axis: int, runs: Transects, other: PointSet, space: Space) -> Bundle:
        cells = len(other.weights) / (space.degree + 1) ** (space.dimension - (other is not space))
        lines = max(round(min(2 * cells, most_points / runs.points.size)), _LEAST_LINES)
        return Bundle(discretisation, factors, axis, runs, other, lines, side)

    for side in sides:
        wall = None if side in ENDS else side
        if side not in ENDS:
            yield bundle(0, x.transects()[0], section.boundary(wall) if wall else section, section)
        for axis, runs in section.transects(wall).items():
            yield bundle(1 + axis, runs, x.boundary(side) if side in ENDS else x, x)
