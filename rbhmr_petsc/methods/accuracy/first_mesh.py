"""The degree and the mesh that the adaptive loop starts from."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...fem.adaptivity.cell_errors import lines_of
from ...fem.adaptivity.section_sizing import has_narrow_cells, sized_like
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import WeakForm
from ...fem.spaces.line import Line
from ...fem.spaces.space import RICHER_DEGREES
from ...formulas.graph import ordered
from ...runtime.memory import Size, require_memory
from ...runtime.team import Team
from ..options import Options
from .data import data_formulas
from .features import hidden_features, is_opaque
from .mesh_lines import has_oblique_jumps, mesh_lines

# One more degree for each digit: geometric meshes then converge exponentially, at corners too.
# The degree is the digits plus the dimension, since cells are dearer in 3D.
_DEGREES, _TRIANGLE_DEGREES = (2, 6), (2, 4)
# Few, since the first round only shows where cells are needed.
_FIRST_CELLS = {"x": 4, "eta": 2, "zeta": 2}
_FIRST_TRIANGLES = {"disc": 2, "mesh": 1}  # as in --mesh: the coarsest of each kind
_CROWDED_NODES = 10**5  # a grid of jumps this fine resolves much itself, so the degree may fall
_CROWDED_SECTION = 10**4  # nodes; the same holds for a section that is drawn this finely
_MOST_LINES = 512  # on one axis; data with more jumps are left to the error estimate
_SEARCHES = 3  # each finds one hidden feature in a cell
_CUSP_REACH = 8  # of its own sizes: a feature this near to a line belongs to that
_TAIL_RATIO = 4  # between neighbouring cells round a feature
_SAME_WIDTH, _SAME_EDGE = 1e-9, 8 * np.finfo(float).eps  # they differ by rounding alone
_CARRIED_CELLS = 200  # a basis with more on an axis has a mesh that the loop did not choose


class DataLines(NamedTuple):
    """For each axis the edges that are `pinned` for good; `rough` if data may jump off those."""

    pinned: list[Array]
    rough: bool


def first_mesh(team: Team, form: WeakForm, options: Options) -> tuple[Discretisation, DataLines]:
    """The first spaces, and what the data ask of all later ones."""
    equation, triangles = form.equation, form.equation.has_triangles
    across = [_FIRST_TRIANGLES[equation.section.kind]] if equation.section and triangles else [1, 1]
    frame = Discretisation.on_mesh(form, [1, *across][: len(form.axes)])
    (pinned, rough), edges = team.on_first(1, lambda _: _data_edges(frame, options))
    if opaque := any(map(is_opaque, ordered(data_formulas(frame)))):
        team.monitor.note(
            "A Python function was searched on a grid of a million points; "
            "for a feature between those the estimate is unchecked."
        )
    degree = options.degree or _degree(options, math.prod(map(len, edges)), len(edges), triangles)
    if triangles:  # a mesh file can be finer than the accuracy needs, or than the memory holds
        affordable = math.isqrt(_CROWDED_SECTION // frame.section.size)
        degree = options.degree or max(min(degree, affordable), _TRIANGLE_DEGREES[0])
        size = Size.of_mesh([len(edges[0]) - 1, *across], degree + RICHER_DEGREES, equation.section)
        require_memory(team, size, not options.traits.reduced, bound=False)
    if (earlier := options.carried or options.basis) and earlier.spaces[0].degree == degree:
        x, section = earlier.spaces
        carried = [x, *([section] if isinstance(section, Line) else getattr(section, "lines", ()))]
        for axis, line in enumerate(carried[: len(edges)]):
            if line.cells <= _CARRIED_CELLS and np.ptp(line.widths) > _SAME_WIDTH * line.length:
                # New features need their surroundings too; old ones have them already.
                is_new = len(_joined(line.edges, pinned[axis])) > len(line.edges)
                edges[axis] = _joined(edges[axis] if is_new else pinned[axis], line.edges)
    nodes = dict(zip("xyz"[: len(lines_of(frame))], edges, strict=False))
    discretisation = Discretisation.on_mesh(form, frame.mesh, degree, nodes)
    if triangles and has_narrow_cells(edges[1:]):
        discretisation = sized_like(discretisation, edges[1:])
        team.monitor.note(
            "The data have narrow features in the section, which triangles cannot follow; "
            "for one that is long as well, the estimate is unchecked."
        )
    return discretisation, DataLines(pinned, rough or opaque)


def _degree(options: Options, cells: int, dimension: int, triangles: bool) -> int:
    assert options.accuracy is not None
    least, most = _TRIANGLE_DEGREES if triangles else _DEGREES
    affordable = int((_CROWDED_NODES * 10 ** (dimension - 2) / cells) ** (1 / dimension))
    by_digits = round(dimension - math.log10(options.accuracy))
    return int(np.clip(min(by_digits, affordable), least, most))


def _data_edges(frame: Discretisation, options: Options) -> tuple[DataLines, list[Array]]:
    """The data's lines, and for each axis the edges of the first mesh."""
    formulas, pinned, edges = data_formulas(frame), {}, {}
    rough, lined = has_oblique_jumps(formulas), frame.form.axes[: len(lines_of(frame))]
    for axis, name in zip(frame.form.axes, "xyz", strict=False):
        jumps = mesh_lines(formulas, axis)
        rough |= len(jumps) > (_MOST_LINES if axis in lined else 0)
        own = np.r_[0.0, jumps if len(jumps) <= _MOST_LINES else [], 1.0]
        pinned[axis] = _joined(own, np.array(options.nodes.get(name, ())))
        edges[axis] = _filled(pinned[axis], _FIRST_CELLS[axis])
    lines = dict(pinned)
    for search in range(_SEARCHES):
        features = hidden_features(formulas, edges)
        if search:  # a cusp on a mesh line would be found again and again, ever smaller
            features = {axis: _apart(each, lines[axis]) for axis, each in features.items()}
        if not any(map(len, features.values())):
            break
        for axis, extents in features.items():
            for start, stop in extents[np.argsort(np.ptp(extents, axis=1), kind="stable")]:
                edges[axis], fence = _fenced(edges[axis], start, stop)
                pinned[axis] = np.union1d(pinned[axis], fence)
    return DataLines(list(pinned.values()), rough), list(edges.values())


def _apart(extents: Array, lines: Array) -> Array:
    distances = np.abs(extents.mean(axis=1)[:, None] - lines).min(axis=1)
    return extents[distances > _CUSP_REACH * np.ptp(extents, axis=1)]


def _fenced(edges: Array, start: float, stop: float) -> tuple[Array, Array]:
    """With a cell on a feature and growing ones beside it, which see its tails; and that cell."""
    size = stop - start
    reach = size * (_TAIL_RATIO ** np.arange(math.ceil(-math.log(size, _TAIL_RATIO))) - 1)
    for distance in reach:
        for new in (start - distance, stop + distance):
            if 0 < new < 1 and np.abs(edges - new).min() > (size + distance) / _TAIL_RATIO:
                edges = np.union1d(edges, new)
    return edges, edges[np.abs(edges[:, None] - [start, stop]).argmin(axis=0)]


def _joined(edges: Array, more: Array) -> Array:
    """With those of the other edges that do not differ from one of these by rounding alone."""
    apart = np.abs(more[:, None] - edges).min(axis=1) > _SAME_EDGE
    return np.union1d(edges, more[apart])


def _filled(edges: Array, cells: int) -> Array:
    """With each cell cut evenly, so that none is longer than one of so many equal ones."""
    counts = np.ceil(np.diff(edges) * cells - _SAME_WIDTH).astype(int).clip(min=1)
    parts = map(np.linspace, edges[:-1], edges[1:], counts + 1)
    return np.unique(np.concatenate(list(parts)))
