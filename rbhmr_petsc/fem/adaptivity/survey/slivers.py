"""The features of the data that are too narrow for a given mesh, and a mesh that has them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ....formulas.graph import Node, ordered
from ....ranges import runs, some
from ...forms.discretisation import Discretisation
from ...forms.weak_form import WeakForm
from ...spaces.space import Space
from ..cell_errors import lines_of, with_directions
from ..section_sizing import fitted
from .data import Formulas, at_its_level, constant_coordinates, resistances, side_formulas, spans_of
from .lines import distances
from .survey import Survey, grid, survey

_PROMINENT = 0.02  # of a part of a formula: by so much a feature stands out from both its sides
_MOST_VALUES, _LEAST_PROBES = 1 << 22, 16  # sampled at a time; and along each feature
_MOST_NODES = 1e5  # of a grid on the features alone; beyond it the most prominent ones serve
_ON_A_NODE = 1e-6  # of the nodes' spacing


@dataclass(frozen=True)
class Slivers:
    """`finer` has cells on them. The most prominent lies in the `data` named, at that `place`.

    There may be more of them than it can hold, unless it `has_all`.
    """

    finer: Discretisation
    has_all: bool
    data: str
    place: dict[str, float]


def slivers(
    discretisation: Discretisation,
    most_values: float = _MOST_VALUES,
    sample_functions: bool = False,
) -> Slivers | None:
    """The layers and peaks that hold no two nodes, and that their surroundings do not show.

    Along each the formulas are probed at as many places as so many values allow.
    """
    form = discretisation.form.written
    found, spans = survey(form, sample_functions), spans_of(form)
    nodes = dict(zip(form.axes, _node_places(discretisation), strict=True))
    extents = {axis: _narrow(found, axis, nodes[axis]) for axis in form.axes}
    if not any(map(len, extents.values())):
        return None
    groups = _groups(form)
    parts = _whole_parts([each for group in groups.values() for each in group], form.axes)
    has_all, kept, best = True, {}, (0.0, parts[0], dict[str, float]())
    for axis, each in extents.items():
        heights = np.zeros(len(each))
        own = Formulas([part for part in parts if axis in part.variables], spans)
        for run, height, part, place in _prominences(
            own, found, axis, each, nodes[axis], most_values
        ):
            heights[run] = height
            best = max(best, (height.max(), part, place), key=lambda choice: choice[0])
        most = int(_MOST_NODES ** (1 / len(spans)) / discretisation.degree / 2)
        chosen = np.argsort(-heights, kind="stable")[:most]
        has_all &= np.count_nonzero(heights > _PROMINENT) <= most
        kept[axis] = each[chosen[heights[chosen] > _PROMINENT]]
    if (finer := _with_cells_on(discretisation, found, kept)) is discretisation:
        return None
    place = {axis: low + (high - low) * best[2][axis] for axis, (low, high) in spans.items()}
    name = next(name for name, group in groups.items() if best[1] in ordered(group))
    if name in form.equation.boundary:
        place |= {axis: at.value for axis, at in constant_coordinates(form, name).items()}
        name = f"the {name} side's data"
    return Slivers(finer, has_all, name, place)


def _groups(form: WeakForm) -> dict[str, list[Node]]:
    """The data's formulas, by their side or by words for them."""
    operator = form.operator.formulas
    groups = {
        "the source": [*form.source.formulas.values()],
        "the diffusivity or flux": [*(operator[i] for i in operator if i), *resistances(form)],
        "the reaction": [operator[i] for i in operator if not i],
        **side_formulas(form),
    }
    return {name: at_its_level(form, each) for name, each in groups.items()}


def _whole_parts(formulas: list[Node], axes: tuple[str, ...]) -> list[Node]:
    """The largest ones in the coordinates alone, and those above them, to which p is unknown."""
    mixed = ordered(formulas, lambda node: not node.variables <= {*axes})
    parts = [*(each for node in mixed for each in node.arguments), *formulas]
    return [part for part in dict.fromkeys(parts) if not part.variables.isdisjoint(axes)]


def _node_places(discretisation: Discretisation) -> list[Array]:
    """For each axis, as fractions. Triangles count as a grid of the largest one's spacing."""
    section = discretisation.section
    places = [line.node_fractions[0] for line in lines_of(discretisation)]
    if section.lines:
        return places
    count = math.ceil(section.degree / section.cell_sizes[0].max())
    return places + [np.linspace(0, 1, count + 1)] * section.dimension


def _narrow(found: Survey, axis: str, nodes: Array) -> Array:
    """The survey's layers and peaks that hold no two nodes: start, middle and stop, (n, 3)."""
    lines = found.lines[axis]
    layers = np.column_stack([lines[:-1], (lines[:-1] + lines[1:]) / 2, lines[1:]])
    extents = np.vstack([layers, *(each[axis] for each in found.features if axis in each)])
    slack = _ON_A_NODE * np.diff(nodes).min()
    first, stop = np.searchsorted(nodes, [extents[:, 0] - slack, extents[:, 2] + slack])
    return extents[stop - first < 2]


def _prominences(
    parts: Formulas, found: Survey, axis: str, extents: Array, nodes: Array, most_values: float
) -> Iterator[tuple[slice, Array, Node, dict[str, float]]]:
    """For runs of the `extents`: how far each stands out; and the part and place of the first."""
    if not (len(extents) and parts.nodes):
        return
    edges, others = grid(found.lines, found.features)[0], [a for a in parts.spans if a != axis]
    count = max(most_values / 3 / len(extents) / len(parts.nodes), _LEAST_PROBES)
    count, used = int(count ** (1 / len(others))), {v for n in parts.nodes for v in n.variables}
    probes = []
    for other in others:
        peaks = np.array([each[other][1] for each in found.features if other in each])
        middles = (edges[other][1:] + edges[other][:-1]) / 2
        probes.append(
            np.r_[some(peaks, count), some(middles, count)] if other in used else np.array([0.5])
        )
    size = 3 * len(parts.nodes) * math.prod(map(len, probes))
    for run in runs(slice(0, len(extents)), _MOST_VALUES // 4 // size):
        middles = extents[run, 1]
        steps = np.diff(nodes)[np.searchsorted(nodes[1:-1], middles)]
        steps *= np.random.default_rng(0).uniform(0.75, 1.25, len(steps))  # no period of the data
        places = middles + np.outer([0, -1, 1], steps)
        places = np.where((places < 0) | (places > 1), places[[0, 2, 1]], places).clip(0, 1)
        where = dict(zip([axis, *others], np.ix_(places.ravel(), *probes), strict=True))
        own, *sides = np.moveaxis(parts(where).reshape(len(parts.nodes), 3, len(middles), -1), 1, 0)
        excess = np.abs(own - own.clip(np.minimum(*sides), np.maximum(*sides)))
        heights = np.nan_to_num(excess / np.abs([own, *sides]).max(axis=0))
        part, row, probe = np.unravel_index(heights.argmax(), heights.shape)
        across = np.unravel_index(probe, [len(each) for each in probes])
        place = {a: float(each[k]) for a, each, k in zip(others, probes, across, strict=True)}
        yield run, heights.max(axis=(0, 2)), parts.nodes[part], place | {axis: float(middles[row])}


def _with_cells_on(
    discretisation: Discretisation, found: Survey, extents: Mapping[str, Array]
) -> Discretisation:
    """A layer gets its two lines, and growing cells beside them as a peak does."""
    lines = {line.name: line for line in lines_of(discretisation)}
    edges = {axis: lines[axis].edges if axis in lines else np.array([0.0, 1.0]) for axis in extents}
    for axis, each in extents.items():
        ends = each[:, ::2].ravel()
        edges[axis] = np.union1d(edges[axis], ends[distances(ends, edges[axis]) > _ON_A_NODE**2])
    features = [{axis: each} for axis, rows in extents.items() for each in rows]
    wanted = grid(edges, features, dict.fromkeys(edges, 1))[0]
    directions: list[Space] = [
        line.with_mesh(wanted[axis]) if len(extents[axis]) else line for axis, line in lines.items()
    ]
    if not (section := discretisation.section).lines:
        is_cut = any(len(extents[axis]) for axis in extents.keys() - lines.keys())
        directions.append(fitted(section, found)[0] if is_cut else section)
    return with_directions(discretisation, directions)
