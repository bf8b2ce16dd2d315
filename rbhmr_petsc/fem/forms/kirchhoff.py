"""The Jacobian in Kirchhoff's unknown, which is the one that preconditioners approximate.

The Jacobian of −div(s(p) k ∇p) takes δ to −div(k ∇(s δ)). So in the unknown s δ it is symmetric
and does not change with p, however steep s is.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...formulas.graph import ONE, ZERO, Node, substitute
from ...ranges import runs
from .assembly import Assembler, NodalRows, accurate_state
from .region import Region, grid
from .weak_form import STATE, Integrands


@lru_cache(maxsize=1)
def factor(domain: Integrands) -> Integrands:
    """s under the key 0, from the domain's Jacobian; 1 if the diffusivity has no such factor."""
    return Integrands({0: split(domain.formulas.get((1, 1), ONE))[0]})


class Coefficients:
    """The Jacobian's entries in that unknown on a run of x-`cells`, but for the mixed ones.

    They are `constant` if they do not depend on p.
    """

    def __init__(self, assembler: Assembler, p: NodalRows, cells: slice) -> None:
        self.discretisation, self.cells, self.constant = assembler.discretisation, cells, True
        x, domain = self.discretisation.x, self.discretisation.domain
        self._values: dict[tuple[str, Any], Array] = {}
        for region in self.discretisation.regions:
            family = _transformed(region.jacobian, domain.jacobian)
            used = frozenset().union(*(each.variables for each in family.formulas.values()))
            needs_state = not used.isdisjoint(STATE)
            self.constant &= not needs_state
            tiles = []
            for run in runs(cells, assembler.tile_cells) if needs_state else [cells]:
                if family.formulas and (along := region.along_cells(run)):
                    state = accurate_state(region, along, p(x.nodes_of(run))) if needs_state else ()
                    tiles.append((family.compact(grid(along, region.across), state), along))
            for key, formula in family.formulas.items() if tiles else ():
                parts = [np.atleast_2d(values[key]) for values, _ in tiles]
                varies = formula.variables & {"x", *STATE}
                self._values[region.name, key] = np.vstack(parts) if varies else parts[0]

    def __call__(self, region: Region, key: tuple[int, int]) -> Array | None:
        """What broadcasts to (x-points, points across); None if the entry vanishes here."""
        return self._values.get((region.name, key))


@lru_cache(maxsize=16)  # a problem's regions
def _transformed(jacobian: Integrands, domain: Integrands) -> Integrands:
    s, entries = factor(domain).formulas[0], {}
    for (i, j), formula in jacobian.formulas.items():
        if i and not j and s is not ONE:  # what holds ∇p is the slope of s, which is spoken for
            formula = substitute(formula, dict.fromkeys(STATE[1:], ZERO))
        if i == j or not (i and j):
            own, rest = split(formula)
            entries[i, j] = rest if own is s else formula / s
    return Integrands(entries, derivatives=True)


def split(formula: Node, p: str = STATE[0]) -> tuple[Node, Node]:
    """The product of the factors that depend on p alone, and that of the others."""
    if formula.variables == {p} and formula.operation not in ("mul", "div"):
        return formula, ONE
    if p not in formula.variables or formula.operation not in ("mul", "div"):
        return ONE, formula
    left, right = (split(each, p) for each in formula.arguments)
    if formula.operation == "mul":
        return left[0] * right[0], left[1] * right[1]
    return left[0] / right[0], left[1] / right[1]
