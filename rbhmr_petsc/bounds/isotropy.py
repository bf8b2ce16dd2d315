"""Fluxes a = d(Q) K ∇p + b, with Q = ∇pᵀK∇p, as in power laws and saturating steel.

K is a constant positive diagonal matrix, and d and b may depend on the place and on p. Then
∂a/∂∇p = d K + 2 d′ (K∇p)(K∇p)ᵀ ⪰ (d + 2 min(d′, 0) Q) K. That bound stays sharp on boxes of
gradients so wide that the matrix's own entries tell nothing.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import EPSILON, ROUNDING, Array
from ..fem.forms.weak_form import Entry, WeakForm
from ..formulas.derivatives import derivative
from ..formulas.graph import COMPARISONS, ZERO, Node, apply, ordered, substitute, variable
from ..formulas.intervals import Interval, exactly, product
from ..formulas.rewriting import replaced, rewritten, without_roots
from ..problem.geometry import AXES
from .linearisation import Box, Family, Known

_SQUARE = "Q"
# Where d falls, Q's range is cut into pieces whose ends differ by this factor. The terms of
# d + 2 d′ Q cancel, so longer pieces would lose its sign.
_GROWTH = 1.3
_PIECES = 6  # enclosed at a time
_POLYNOMIAL = ("variable", "add", "sub", "mul", "square", "neg")


class Isotropy:
    """The lower bound for one weak form."""

    def __init__(self, form: WeakForm, square: Node, diffusivity: Node, diagonal: list[float]):
        state, slope = (form.state[0], _SQUARE), derivative(diffusivity, _SQUARE)
        least = diffusivity + apply("min", slope, 0) * variable(_SQUARE) * 2
        self._square = Family({0: form.mapped(square)}, form.state)
        self._least = Family({0: form.mapped(least), 1: form.mapped(slope)}, state)
        flux = [form.mapped(variable(f"p_{a}") * k) for a, k in zip(AXES, diagonal, strict=False)]
        channels = enumerate(form.equation.geometry.reference_flux(flux), start=1)
        columns = list(enumerate(form.state))[1:]
        unit = {(i, j): derivative(each, by) for i, each in channels for j, by in columns}
        self._unit = Family(unit, form.state)

    def lowered(
        self, entries: dict[Entry, Interval], box: Box, known: Known
    ) -> dict[Entry, Interval]:
        """The Jacobian's `entries`, with a diffusion matrix that is below all in the box."""
        low, high = self._square(box, known)[0]
        least = self._least_over(low, high, box, known)
        block = {key: product(exactly(least), each) for key, each in self._unit(box, known).items()}
        return {key: each for key, each in entries.items() if 0 in key} | block

    def _least_over(self, low: Any, high: Any, box: Box, known: Known) -> Any:
        """From pieces of Q's range, taken from its top until the rest does no worse."""
        whole = self._least({**box, _SQUARE: (low, high)}, known)
        if 1 not in whole or np.all(whole[1][0] >= 0):
            return whole[0][0]
        shape = np.broadcast(low, high, whole[0][0]).shape
        low, top = (np.broadcast_to(each, shape).ravel() for each in (low, high))
        least, tiles = np.full(len(top), np.inf), np.arange(len(top))
        for _ in range(int(-math.log(EPSILON, _GROWTH) / _PIECES)):
            some, data = (_on(each, shape, tiles) for each in (box, known))
            edges = np.maximum(top / _GROWTH ** np.arange(_PIECES + 1)[:, None], low[tiles])
            ends = np.vstack([edges[1:], low[tiles]]), edges
            *pieces, rest = self._least({**some, _SQUARE: ends}, data)[0][0]
            least[tiles] = np.minimum(least[tiles], np.min(pieces, axis=0))
            open_ = (edges[-1] > low[tiles]) & ~(rest >= least[tiles])
            tiles, top, rest = tiles[open_], edges[-1, open_], rest[open_]
            if not len(tiles):
                break
        least[tiles] = np.minimum(least[tiles], rest)
        return least.reshape(shape)


def _on(intervals: Mapping[Any, Interval], shape: tuple[int, ...], tiles: Array) -> dict[Any, Any]:
    """The intervals on some tiles (k,), which are counted through an array of this shape."""
    index = np.unravel_index(tiles, shape)
    return {
        key: exactly(np.broadcast_to(ends[0], shape)[index])
        if ends[0] is ends[1]
        else tuple(np.broadcast_to(end, shape)[index] for end in ends)
        for key, ends in intervals.items()
    }


def isotropy(form: WeakForm) -> Isotropy | None:
    """None unless the formulas show that structure."""
    slopes = [f"p_{axis}" for axis in AXES[: len(form.axes)]]
    flux = rewritten(list(form.equation.flux), without_roots)
    quadratic = next((node for node in ordered(flux) if node.variables.issuperset(slopes)), None)
    if quadratic is None or (diagonal := _diagonal_of(quadratic, slopes)) is None:
        return None
    flat = dict.fromkeys(slopes, ZERO)
    symbol = substitute(quadratic, flat) + variable(_SQUARE)
    parts, diffusivities = [replaced(each, quadratic, symbol) for each in flux], []
    steps = [node for node in ordered(parts) if node.operation in COMPARISONS]
    if any(not step.variables.isdisjoint(slopes) for step in steps):
        return None  # derivatives do not show them
    for part, own, weight in zip(parts, slopes, diagonal, strict=True):
        diffusivities.append(derivative(part, own))
        uncoupled = part.variables.isdisjoint(set(slopes) - {own})
        linear = uncoupled and diffusivities[-1].variables.isdisjoint(slopes)
        if not linear or _SQUARE in substitute(part, flat).variables:
            return None
        (first, factors), (number, its) = map(_factors, (diffusivities[0], diffusivities[-1]))
        proportional = math.isclose(number / weight, first / diagonal[0], rel_tol=ROUNDING / 10)
        if its != factors or not proportional:
            return None
    terms = (variable(name) ** 2 * k for name, k in zip(slopes, diagonal, strict=True))
    return Isotropy(form, sum(terms, ZERO), diffusivities[0] / diagonal[0], diagonal)


def _diagonal_of(node: Node, slopes: list[str]) -> list[float] | None:
    """The positive numbers k_i, if the formula is Σ k_i p_i² plus a part without the gradient."""
    moving = [each for each in ordered([node]) if not each.variables.isdisjoint(slopes)]
    firsts = {name: derivative(node, name) for name in slopes}
    seconds = [derivative(firsts[name], name) for name in slopes]
    quadratic = (
        all(each.operation in _POLYNOMIAL for each in moving)
        and all(each.is_constant and each.value > 0 for each in seconds)
        and all(derivative(firsts[a], b) is ZERO for a, b in combinations(slopes, 2))
        and all(substitute(each, dict.fromkeys(slopes, ZERO)) is ZERO for each in firsts.values())
    )
    return [each.value / 2 for each in seconds] if quadratic else None


def _factors(root: Node) -> tuple[float, Counter[Node]]:
    """A product as its number and its other factors."""
    found: dict[Node, tuple[float, Counter[Node]]] = {}
    for node in ordered([root]):
        if node.operation == "mul":
            (a, left), (b, right) = (found[each] for each in node.arguments)
            found[node] = a * b, left + right
        else:
            found[node] = (node.value, Counter()) if node.is_constant else (1.0, Counter([node]))
    return found[root]
