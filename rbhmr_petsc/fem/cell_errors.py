"""Where a space falls short of a richer solution: cell by cell, one direction at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from .box import BoxSpace
from .dense import ThinQR
from .discretisation import Discretisation
from .expansion import Expansion
from .line import Line
from .ranges import ALL, evenly
from .region import directions
from .sampling import Sampler
from .series import LineErrors, Series
from .space import Space
from .triangles import TriangleSpace

# By channel: positive factors (x-points,) and (section points,) of the energy's weight.
Weights = Mapping[int, tuple[Array, Array]]
_SAMPLED_LINES = 16
_TRIANGLE_SATURATION = 1.8  # the whole energy over what shows, at a square-root singularity


class TriangleErrors:
    """As `LineErrors`, for a section's triangles."""

    def __init__(self, section: TriangleSpace, seen: Array, whole: Array) -> None:
        self._section, self.seen, self.whole = section, seen, whole
        self.energies = _TRIANGLE_SATURATION * seen

    def add(self, energies: Array) -> None:
        """Count in errors (triangles,) that are not of approximation."""
        self.energies = self.energies + energies

    @property
    def worst(self) -> dict[str, float]:
        """The reference coordinates at which the error is greatest."""
        inside = self._section.point_cells == self.energies.argmax()
        return {name: float(at[inside].mean()) for name, at in self._section.variables.items()}


Errors = LineErrors | TriangleErrors


class _Slope(NamedTuple):
    """One derivative at one direction's Gauss points, with the other directions as columns."""

    values: Array
    weights: Array
    along: bool


def lines_of(space: Discretisation) -> list[Line]:
    """The lines whose product is the mesh, as far as it has any: x comes first."""
    section = space.section
    return [space.x, *([section] if isinstance(section, Line) else getattr(section, "lines", ()))]


def with_directions(space: Discretisation, directions: Sequence[Any]) -> Discretisation:
    """The same equation with other lines, or with a line and a mesh of triangles."""
    x, *across = directions
    section = space.section
    return space.with_spaces(
        x, section.with_lines(*across) if isinstance(section, BoxSpace) else across[0]
    )


def metric_weights(space: Discretisation) -> Weights:
    """The weights of the H¹ seminorm, each as the product of its two means."""
    found = {}
    for i in range(1, space.domain.channels):
        along, across = space.metric[i, i]
        by_x, by_section = along @ across.mean(axis=0), across @ along.mean(axis=0)
        found[i] = by_x, by_section / by_section.mean()
    return found


def diffusion_weights(space: Discretisation, p: Expansion) -> Weights:
    """The weights of the energy norm at p, each as a product of two means."""
    sample, jacobian = Sampler(space.domain, p), space.form.jacobian
    rows, columns = evenly(_SAMPLED_LINES, space.shape[0]), space.section.spread(_SAMPLED_LINES)
    along, across, found = sample(jacobian, ALL, columns), sample(jacobian, rows, ALL), {}
    for i in range(1, space.domain.channels):
        by_x = _sizes(along[i, i]).mean(axis=1) + np.finfo(float).tiny
        found[i] = by_x, _sizes(across[i, i] / by_x[rows, None]).mean(axis=0) + np.finfo(float).eps
    return found


def total_energy(errors: Sequence[Errors]) -> float:
    """The squared H¹ error of all cells."""
    return float(sum(each.energies.sum() for each in errors))


def cell_errors(
    space: Discretisation, rich: Discretisation, p: Expansion, weights: Weights,
    before: Sequence[Errors] = (),
) -> list[Errors]:  # fmt: skip
    """The errors of `space` in each direction, from a solution p in the `rich` one.

    `before` are those of an earlier mesh, in the same norm.
    """
    earlier = (each for each in before if isinstance(each, LineErrors))
    lines, by_x, by_section = lines_of(space), [], []
    for i, (x_weights, section_weights) in weights.items():
        orders = directions(i)
        along, across = rich.x.at_points(p.x, orders[0]), rich.section.at_points(p.y, orders[1])
        x_gram = _root(along, x_weights * rich.x.weights)
        by_x.append(
            _Slope(along @ _root(across, section_weights * rich.section.weights), x_weights, i == 1)
        )
        by_section.append((across @ x_gram, section_weights, x_gram))
    found: list[Errors] = [_line_errors(space.x, rich.x, by_x, next(earlier, None))]
    if isinstance(rich.section, TriangleSpace):
        return [*found, _triangle_errors(space.section, rich.section, p.y, by_section)]
    rich_lines = lines_of(rich)[1:]
    for axis, (line, rich_line) in enumerate(zip(lines[1:], rich_lines, strict=True)):
        slopes = [
            _Slope(*_by_line(rich_lines, axis, values, weight), i == axis + 2)
            for i, (values, weight, _) in zip(weights, by_section, strict=True)
        ]
        found.append(_line_errors(line, rich_line, slopes, next(earlier, None)))
    return found


def _sizes(values: Array) -> Array:
    return np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0))


def _root(values: Array, weights: Array) -> Array:
    """R with R Rᵀ the weighted Gram matrix of the columns."""
    return ThinQR(np.sqrt(weights)[:, None] * values).r.T


def _by_line(lines: list[Line], axis: int, values: Array, weights: Array) -> tuple[Array, Array]:
    """Values at a section's points, with the points of its other line made columns."""
    if len(lines) == 1:
        return values, weights
    shape = [len(line.weights) for line in lines]
    values, weights = (a.reshape(*shape, -1).swapaxes(0, axis) for a in (values, weights))
    own = weights.mean(axis=1)
    other = np.sqrt((weights[..., 0] / own).mean(axis=0) * lines[1 - axis].weights)
    return (values * other[:, None]).reshape(len(values), -1), own[:, 0]


def _line_errors(
    line: Line, rich: Line, slopes: list[_Slope], before: LineErrors | None
) -> LineErrors:
    element, series = rich.element, []
    table = legendre.legvander(2 * element.points - 1, rich.degree)
    transform = (table * np.sqrt(2 * np.arange(rich.degree + 1) + 1)).T * element.weights
    for values, weights, along in slopes:
        by_cell = values.reshape(rich.cells, rich.degree + 1, values.shape[1])
        measure = weights.reshape(rich.cells, -1) @ element.weights * rich.widths
        series.append(Series(by_cell, transform @ by_cell, measure, along))
    return LineErrors(line, element, series, before)


def _triangle_errors(
    section: Space, rich: TriangleSpace, modes: Array, slopes: list[tuple[Array, Array, Array]]
) -> TriangleErrors:
    lost = modes - rich.interpolated(section, section.interpolated(rich, modes))

    def energies(nodal: Array) -> Array:
        density = sum(
            weights * np.sum((rich.at_points(nodal, order) @ x_gram) ** 2, axis=1)
            for order, (_, weights, x_gram) in enumerate(slopes)
        )
        return np.bincount(rich.point_cells, density * rich.weights)

    assert isinstance(section, TriangleSpace)
    return TriangleErrors(section, energies(lost), energies(modes))
