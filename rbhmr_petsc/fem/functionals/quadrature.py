"""The integral of any expression of a solution, to a tolerance. This needs NumPy alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array
from ...formulas.graph import COMPARISONS, Node, apply, ordered, substitute
from ...formulas.steepness import is_polynomial
from ...problem.geometry import REFERENCE_AXES, Geometry
from ...ranges import TILE_POINTS, runs
from ..adaptivity.survey.lines import distances, mesh_lines
from ..forms.sampling import Factors
from ..forms.weak_form import ENDS, surface, to_reference
from ..spaces.box import BoxSpace
from ..spaces.element import element_of
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import PointSet
from .cubature import THINNEST, Cubature
from .integrals import Integral
from .patches import MEASURE, Patches

if TYPE_CHECKING:
    from ...runtime.team import Team

_FEW_NODES = 1e5  # on which to look for steep parts
_FEW_CELLS = 4096  # which can all be examined closely
_CURVED_DEGREE = 4  # of the polynomials that stand for the map of a curved triangle


class Quadrature(NamedTuple):
    """∫ f with its `error`, the `magnitude` ∫ |f|, and the `size` ∫ 1."""

    value: float
    magnitude: float
    error: float
    size: float


def integrate(
    p: Expansion,
    geometry: Geometry,
    formula: Node,
    side: str | None = None,
    team: Team | None = None,
    exact: bool = True,
    tolerance: float = 1e-6,
    most_points: float = 3e6,
    thinnest: float = THINNEST,
) -> Quadrature:
    """Of a formula in the physical coordinates, p and ∇p, over the domain or a `side`. Collective.

    The mesh's own rule serves for a polynomial. Unless `exact` it may be an empirical one, and on
    a large mesh it also serves where nothing is steep. Any other formula is integrated adaptively,
    to the relative `tolerance` if `most_points` suffice. A finer mesh is thinned to so many nodes.
    """
    measure = geometry.volume if side is None else surface(geometry, side)
    mapped, plain = substitute(formula, to_reference(geometry)), Integral(p, side, team, exact)
    names, is_plain = (mapped * measure).variables, is_polynomial(formula)
    if not (is_plain or exact or side or _has_steps(formula)) and len(p.x) * len(p.y) > _FEW_NODES:
        tiles = _tiles(_on_lines(p, mapped, _FEW_NODES), side, names)
        is_plain = not any(Cubature(mapped, measure).steep(tile()).any() for tile in tiles)
        is_plain = team.broadcast(is_plain) if team else is_plain
    if is_plain:
        formulas = [mapped * measure, apply("abs", mapped) * measure, measure]
        value, magnitude, size = plain.of(dict(enumerate(formulas))).values()
        return Quadrature(value, magnitude, 0.0, size)
    p, total = _on_lines(p, mapped, np.inf if side else most_points), np.zeros(3)
    tiles, cells = _tiles(p, side, names), p.spaces[0].cells * p.spaces[1].cells
    settings = tolerance, most_points / math.sqrt(len(tiles)), side is None and cells > _FEW_CELLS
    for tile in tiles[team.rank :: team.size] if team else tiles:
        total += Cubature(mapped, measure, thinnest)(tile(), *settings)
    value, magnitude, square = map(float, team.sum(total) if team else total)
    error = 2 * math.sqrt(square)  # two standard deviations
    return Quadrature(value, magnitude, error, plain.of({0: measure})[0])


def _has_steps(formula: Node) -> bool:
    """Cells that follow those are not steep, but an empirical rule may miss them."""
    return any(node.operation in (*COMPARISONS, "data") for node in ordered([formula]))


def _tiles(p: Expansion, side: str | None, names: frozenset[str]) -> list[Callable[[], Patches]]:
    """The cells of the domain or a side, in batches that are the same on any number of ranks."""
    (x, section), factors = p.spaces, Factors(p)
    along = x.boundary(side) if side in ENDS else x
    across = section if side in (None, *ENDS) else section.boundary(side)
    rows, columns = along.patches, across.patches
    width = max(TILE_POINTS // columns[0].size // rows[0].size, 1)
    return [
        partial(_patches, factors, names, along, rows[down], across, columns[over])
        for over in runs(slice(0, len(columns)), width)
        for down in runs(slice(0, len(rows)), width // (over.stop - over.start))
    ]


def _on_lines(p: Expansion, formula: Node, most_nodes: float) -> Expansion:
    """The same function on a mesh that has the formula's lines too, with points in patches."""
    x, section = p.spaces
    if (factor := (most_nodes / x.size / section.size) ** (1 / (1 + section.dimension))) < 1:
        across = section.size ** (1 / section.dimension)
        x, section = (
            x.capped(math.ceil(x.size * factor)),
            section.capped(math.ceil(across * factor)),
        )
    spans = dict.fromkeys(REFERENCE_AXES[: 1 + section.dimension], (0.0, 1.0)) | {"x": x.span}
    found, lines = mesh_lines(ordered([formula]), spans)[0], list[Line]()
    for line in (x, *section.lines):
        new = found[line.name][distances(found[line.name], line.edges) > 0]
        lines.append(line.with_mesh(np.union1d(line.edges, new)) if len(new) else line)
    if isinstance(section, BoxSpace):
        section = section.with_lines(*lines[1:])
    else:
        section = [*lines[1:], section.with_degree(max(section.degree, _CURVED_DEGREE))][0]
    return p.interpolated(lines[0], section.with_patches())


def _patches(
    factors: Factors,
    names: frozenset[str],
    along: PointSet,
    rows: Array,
    across: PointSet,
    columns: Array,
) -> Patches:
    """The products of the patches with these points along x and across."""
    values = factors(names, along, rows.ravel(), across, columns.ravel())
    values = {name: np.atleast_2d(values[name]) for name in names}
    elements = [element_of(n - 1) for n in (*rows.shape[1:], *columns.shape[1:])]
    first, second = (
        (each.weights[at] / reduce(np.multiply.outer, rules, np.ones(1))).ravel()
        for each, at in ((along, rows), (across, columns))
        for rules in [[element_of(n - 1).weights for n in at.shape[1:]]]
    )
    values[MEASURE] = np.outer(first, second)
    for name, each in values.items():
        shapes = [
            at.shape if length > 1 else (1,) * at.ndim
            for at, length in zip((rows, columns), each.shape, strict=True)
        ]
        grid = np.moveaxis(each.reshape(*shapes[0], *shapes[1]), rows.ndim, 1)
        grid = np.broadcast_to(grid, (len(rows), len(columns), *grid.shape[2:]))
        values[name] = grid.reshape(-1, *grid.shape[2:])
    return Patches(values, elements, np.ones((len(rows) * len(columns), len(elements))))
