"""The survey of a weak form: lines on its breaks, and a grid on which nothing else is hidden."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ....arrays import Array
from ....formulas.graph import COMPARISONS, Node, ordered
from ....formulas.steepness import POLYNOMIAL
from ...forms.weak_form import WeakForm
from .data import (
    SAME,
    Spans,
    data_formulas,
    is_opaque,
    outside_conditions,
    smooth_variables,
    spans_of,
)
from .hidden import SAMPLES, Feature, hidden_features
from .lines import distances, is_break, mesh_lines

# Few, since a first solve only shows where cells are needed.
FIRST_CELLS = {"x": 4, "eta": 2, "zeta": 2}
_MOST_GROWTH = 256  # of the grid; features that still multiply then lie along an oblique ridge
_TOO_DETAILED = "a formula with too much detail"


@dataclass(frozen=True, eq=False)
class Survey:
    """What the data ask of a mesh. Places are fractions of each axis, from 0 to 1.

    lines       for each axis, where the data jump or have a kink, with both ends
    features    the peaks and dips that a coarse grid on those lines would miss
    variables   the axes along which the data vary, other than from cell to cell of a field
    mixed       whether they could have features that depend on both x and the section
    jumps       whether the data jump off the lines
    unsearched  names data that may hide more
    """

    lines: dict[str, Array]
    features: list[Feature]
    variables: frozenset[str]
    mixed: bool
    jumps: bool
    unsearched: str | None

    @property
    def rough(self) -> bool:
        """Whether the data may jump off the lines, for all that is known."""
        return self.jumps or bool(self.unsearched)

    @property
    def is_cut_short(self) -> bool:
        """Whether the search ended while it still found features."""
        return self.unsearched == _TOO_DETAILED


_SURVEYS: WeakKeyDictionary[WeakForm, dict[bool, Survey]] = WeakKeyDictionary()


def survey(form: WeakForm, sample_functions: bool = False) -> Survey:
    """Made once for a form. Python functions are dear to sample, so that is done on request."""
    known = _SURVEYS.setdefault(form, {})
    if sample_functions not in known:
        formulas = data_formulas(form)
        known[sample_functions] = _surveyed(formulas, spans_of(form), sample_functions)
        if not any(map(is_opaque, ordered(formulas))):
            known[not sample_functions] = known[sample_functions]
    return known[sample_functions]


def features_on(form: WeakForm, edges: Mapping[str, Array]) -> list[Feature]:
    """Those that the survey's samples on a grid with these `edges` would still miss."""
    formulas, spans = data_formulas(form), spans_of(form)
    every = [node for node in ordered(formulas) if not node.variables.isdisjoint(spans)]
    nodes = filter(_may_sharpen, _enclosed(every, outside_conditions(every, formulas)))
    found = hidden_features(list(nodes), spans, edges)[0]
    return [feature for each in found.values() for feature in each]


def _surveyed(formulas: Sequence[Node], spans: Spans, sample_functions: bool) -> Survey:
    every = [node for node in ordered(formulas) if not node.variables.isdisjoint(spans)]
    nodes = outside_conditions(every, formulas)
    lines, rough = mesh_lines(nodes, spans)
    opaque, enclosed = list(filter(is_opaque, every)), _enclosed(every, nodes)
    searched = list(filter(_may_sharpen, enclosed)) + opaque * sample_functions
    search = _Search(lines, spans)
    steps = {node for node in search.run(searched) if rough or node.operation not in COMPARISONS}
    search.run(_joins(enclosed, steps, spans))
    unsearched = "a Python function" if opaque else search.unsearched
    rough |= any(node.operation in COMPARISONS for node in search.found)
    mixed = any({"x"} < node.variables & spans.keys() for node in searched)
    variables = smooth_variables(formulas).intersection(spans)
    return Survey(lines, search.features, variables, mixed, rough, unsearched)


class _Search:
    """Features get cells of their own, and their nodes are searched again on the new grid."""

    def __init__(self, lines: Mapping[str, Array], spans: Spans) -> None:
        self._lines, self._spans, self._edges = lines, spans, grid(lines, [])[0]
        self._most = _MOST_GROWTH * math.prod(map(len, self._edges.values()))
        self.features: list[Feature] = []
        self.found: dict[Node, list[Feature]] = {}
        self.unsearched: str | None = None

    def run(self, nodes: Sequence[Node]) -> set[Node]:
        """Add the nodes' features. Returns the nodes that still step between samples."""
        steps: set[Node] = set()
        earlier = 0
        while nodes:
            found, stepping = hidden_features(nodes, self._spans, self._edges)
            steps = steps.difference(nodes) | stepping
            new = [
                (node, each) for node in found for each in found[node] if self._is_new(node, each)
            ]
            if not new:
                break
            features = self.features + [each for _, each in new]
            edges = grid(self._lines, features)[0]
            if len(new) > earlier > 0 and math.prod(map(len, edges.values())) > self._most:
                self.unsearched = _TOO_DETAILED
                break
            for node, each in new:
                self.found.setdefault(node, []).append(each)
            self.features, self._edges = features, edges
            nodes, earlier = list(dict(new)), len(new)
        return steps

    def _is_new(self, node: Node, feature: Feature) -> bool:
        """A cusp would be found again and again, ever smaller, inside its first extent."""
        return not any(
            all(old[axis][0] <= at[1] <= old[axis][2] for axis, at in feature.items())
            for old in self.found.get(node, ())
        )


def _enclosed(every: Sequence[Node], nodes: Sequence[Node]) -> list[Node]:
    """Functions have no enclosures, and what holds fields alone changes only on their lines."""
    opaque, direct = set[Node](), set[Node]()
    for node in every:
        if is_opaque(node) or not opaque.isdisjoint(node.arguments):
            opaque.add(node)
        if node.operation != "data" and not (node.arguments and direct.isdisjoint(node.arguments)):
            direct.add(node)
    return [node for node in nodes if node.arguments and node in direct and node not in opaque]


def _may_sharpen(node: Node) -> bool:
    """Whether it can be narrower than its arguments, other than by breaking on mesh lines."""
    if node.operation == "div":
        return not node.arguments[1].is_constant
    return node.operation not in POLYNOMIAL and not (is_break(node) and len(node.variables) == 1)


def _joins(nodes: Sequence[Node], steps: set[Node], spans: Spans) -> list[Node]:
    """The sums and products of two steps. Samples see each step, but not a sliver between them."""
    holding, joins = set(steps), []
    for node in nodes if steps else ():
        count = sum(each in holding for each in node.arguments) * (1 + (node.operation == "square"))
        if count:
            holding.add(node)
        if count > 1 and node.operation in POLYNOMIAL and node.variables <= spans.keys():
            joins.append(node)
    return joins


def grid(
    lines: Mapping[str, Array], features: Sequence[Feature], cells: Mapping[str, int] = FIRST_CELLS
) -> tuple[dict[str, Array], dict[str, Array]]:
    """For each axis the edges of a mesh that sees the data, and those of them that must stay.

    Each feature gets a cell, and growing ones beside it, which see its tails.
    """
    edges, pinned = {axis: _filled(each, cells[axis]) for axis, each in lines.items()}, dict(lines)
    for axis in lines:
        extents = [tuple(each[axis][::2]) for each in features if axis in each]
        for start, stop in sorted(set(extents), key=lambda each: (each[1] - each[0], each[0])):
            if (size := stop - start) * cells[axis] > 1 / 2:  # a ridge along this axis
                break
            widths = size * SAMPLES ** np.arange(math.ceil(-math.log(size, SAMPLES)), dtype=float)
            new, room = np.r_[start + size - widths, stop - size + widths], np.tile(widths, 2)
            apart = (distances(new, edges[axis]) > room / 2) & (new > 0) & (new < 1)
            edges[axis] = np.union1d(edges[axis], new[apart])
            nearest = np.abs(edges[axis][:, None] - [start, stop]).argmin(axis=0)
            pinned[axis] = np.union1d(pinned[axis], edges[axis][nearest])
    return edges, pinned


def _filled(edges: Array, cells: int) -> Array:
    """With each cell cut evenly, so that none is longer than one of so many equal ones."""
    counts = np.maximum(np.ceil((np.diff(edges) - SAME) * cells), 1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), edges)
