"""The Jacobian at one state, kept as its coefficients at the Gauss points."""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array
from ...formulas.graph import ONE, ZERO, Node, substitute
from ...ranges import runs, shifted
from ..spaces.space import PointSet
from .assembly import Assembler, NodalRows, accurate_state, state, tested
from .region import Region, grid
from .weak_form import Integrands, WeakForm


class Kirchhoff(NamedTuple):
    """The `factor` s(p) of a diffusivity s(p) k, or 1 if it has none.

    The Jacobian of −div(s(p) k ∇p) takes δ to −div(k ∇(s δ)). So in the unknown s δ it is
    symmetric and does not change with p, and a preconditioner need only know k. `integrands` are
    the Jacobian's, with s as "factor", and as "drift i" what is left of ∂F_i/∂p.
    """

    factor: Integrands
    integrands: Integrands

    @classmethod
    def of(cls, form: WeakForm) -> Kirchhoff:
        """Compiled once for a form."""
        if form not in _compiled:
            entries: dict[Any, Node] = dict(form.jacobian.formulas)
            factor = _factor(entries.get((1, 1), ONE), form.state[0])
            flat = {} if factor is ONE else dict.fromkeys(form.state[1:], ZERO)
            for i in range(1, len(form.state)):
                entries[f"drift {i}"] = substitute(entries.get((i, 0), ZERO), flat)
            integrands = Integrands({**entries, "factor": factor}, derivatives=True)
            _compiled[form] = cls(Integrands({"factor": factor}), integrands)
        return _compiled[form]


_compiled: WeakKeyDictionary[WeakForm, Kirchhoff] = WeakKeyDictionary()


class _Tile(NamedTuple):
    region: Region
    along: PointSet
    nodes: slice
    entries: dict[Any, Array]


class Linearisation:
    """F′(p) on a run of x-`cells`. Its action costs what a residual does, less the formulas."""

    def __init__(self, assembler: Assembler, p: NodalRows, cells: slice) -> None:
        self.discretisation, self.cells = assembler.discretisation, cells
        x, domain = self.discretisation.x, self.discretisation.domain
        kirchhoff = Kirchhoff.of(self.discretisation.form)
        self._tiles: list[_Tile] = []
        for run in runs(cells, assembler.tile_cells):
            nodal, nodes = p(x.nodes_of(run)), shifted(x.nodes_of(run), x.nodes_of(cells))
            for region in self.discretisation.regions:
                if region.jacobian.formulas and (along := region.along_cells(run)):
                    at = grid(along, region.across), accurate_state(region, along, nodal)
                    if region is domain:
                        entries = kirchhoff.integrands(*at)
                    else:
                        entries = {**region.jacobian(*at), **kirchhoff.factor(*at)}
                    self._tiles.append(_Tile(region, along, nodes, entries))

    def __call__(self, nodal: Array) -> Array:
        """F′(p) v, for nodal values (the run's x-nodes, section nodes)."""
        out = np.full(nodal.shape, 0.0)
        for region, along, nodes, entries in self._tiles:
            trial, channels = state(region, along, nodal[nodes]), dict[int, Array]()
            for i, j in region.jacobian.formulas:
                term = entries[i, j] * trial[j]
                channels[i] = np.add(channels[i], term, out=term) if i in channels else term
            out[nodes] += tested(region, along, channels)
        return out

    def coefficient(self, region: Region, key: Any) -> Array | None:
        """An entry over Kirchhoff's factor, (x-points, points across); None if it vanishes here."""
        tiles = [each for each in self._tiles if each.region is region and key in each.entries]
        if not tiles:
            return None
        out = np.empty((sum(len(each.along.weights) for each in tiles), len(region.across.weights)))
        first = 0
        for _, along, _, entries in tiles:
            rows = out[first : first + len(along.weights)]
            np.divide(entries[key], np.abs(entries["factor"]), out=rows)
            first += len(rows)
        return out


def _factor(formula: Node, name: str) -> Node:
    """The product of those factors that depend on this variable alone."""
    if formula.variables == {name}:
        return formula
    if name not in formula.variables or formula.operation not in ("mul", "div", "neg"):
        return ONE
    parts = [_factor(each, name) for each in formula.arguments]
    return parts[0] / parts[1] if formula.operation == "div" else reduce(Node.__mul__, parts)
