"""How far F is from its linearisation, on a ball round the approximation.

The remainder is a sum of terms ∫ H_ijk e_k e_j v_i, where H holds the second derivatives
∂²F_i/∂u_j∂u_k, which interval arithmetic bounds on each tile. On a tile where they have no bound,
as at a kink, it is a sum of terms ∫ W_ij e_j v_i, where W bounds the change in ∂F_i/∂u_j.
Hölder's inequality then needs only the constants of `Embeddings`.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.intervals import largest_size
from .tiling import TiledRegion, Tiling


class Remainder(NamedTuple):
    """‖F(p + e) − F(p) − F′(p)e‖ ≤ `variation`·‖e‖ + `lipschitz`·‖e‖²/2, in the ball."""

    lipschitz: float
    variation: float


def remainder(tiling: Tiling, radius: float, least_weight: float | None = None) -> Remainder:
    """For a continuous F. Its constants are infinite where the first derivatives have no bound.

    With a `least_weight`, test functions are measured as by `Jacobian.weigh_tests`.
    """
    # A kind says, for each function in a term, whether it is differentiated.
    kinds = [kind for count in (2, 3) for kind in product((False, True), repeat=count)]
    total = np.zeros(2)
    for region in (tiling.domain, *tiling.sides):
        if region.derivatives.is_affine:
            continue
        sums, peaks = np.zeros((len(kinds), 2)), np.zeros((len(kinds), 2))
        for rows in tiling.chunks(region, "the nonlinearity"):
            measures, lightest = region.measures(rows), region.lightest(rows)
            for kind, size in _sizes(tiling, region, rows, radius).items():
                if least_weight is not None:  # only the gradient is weighed where it stands
                    weights = _weights(region, rows, least_weight) if kind[0] else least_weight
                    size = size / np.sqrt(weights)
                size, place = np.where(np.isnan(size), np.inf, size), kinds.index(kind)
                sums[place] += np.sum(size * measures), np.sum(size**2 * measures)
                pointed = np.max(size / np.sqrt(lightest))
                peaks[place] = np.maximum(peaks[place], (size.max(), pointed))
        figures = np.hstack([tiling.team.sum(sums), tiling.team.max(peaks)])
        for kind, row in zip(kinds, figures, strict=True):
            if row[2]:
                total[3 - len(kind)] += _holder(tiling, kind, row, region is tiling.domain)
    return Remainder(*map(float, total))


def is_continuous(tiling: Tiling, radius: float) -> bool:
    """Whether F is defined and continuous on the ball."""
    regions = [each for each in (tiling.domain, *tiling.sides) if each.derivatives.may_break]
    mine = all(
        region.is_continuous(region.boxes(rows, radius))
        for region in regions
        for rows in tiling.chunks(region, "continuity")
    )
    return bool(tiling.team.min(mine))


def _weights(region: TiledRegion, rows: Array, least: float) -> Array:
    boxes = region.boxes(rows)
    return np.fmax(region.derivatives.first(boxes.narrow, boxes.wide, boxes.known)[1, 1][0], least)


def _sizes(
    tiling: Tiling, region: TiledRegion, rows: Array, radius: float
) -> dict[tuple[bool, ...], Array]:
    """By kind, the norm on each tile of H where that is known, and of W elsewhere."""
    boxes, derivatives = region.boxes(rows, radius), region.derivatives
    states = boxes.narrow, boxes.wide, boxes.known
    sizes = {key: largest_size(each) for key, each in derivatives.second(*states).items()}
    rough = derivatives.switches(boxes.wide, boxes.known) | ~np.isfinite(sum(sizes.values()))
    if np.any(rough):
        sizes = {key: np.where(rough, 0.0, each) for key, each in sizes.items()}
        for key, (low, high) in derivatives.first(*states).items():
            sizes[key] = np.where(rough, high - low, 0.0)
    return _norms(sizes, tiling.constants.weights)


def _norms(
    sizes: Mapping[tuple[int, ...], Any], weights: tuple[float, ...]
) -> dict[tuple[bool, ...], Array]:
    """Gather the entries into a tensor for each kind, with gradients in the norm's units."""
    tensors: dict[tuple[bool, ...], dict[tuple[int, ...], Any]] = {}
    for key, size in sizes.items():
        slots = tuple(index for index in key if index)
        unit = np.prod([weights[index] ** -0.5 for index in slots])
        tensors.setdefault(tuple(index > 0 for index in key), {})[slots] = size * unit
    return {kind: _tensor_norm(entries) for kind, entries in tensors.items()}


def _tensor_norm(entries: Mapping[tuple[int, ...], Any]) -> Array:
    """A bound on the norm of a nonnegative tensor, exact for a multiple of the identity.

    It is the least of Frobenius' norm and Schur's, with a third index summed in squares.
    """
    squares = {slots: size**2 for slots, size in entries.items()}
    bound, order = sum(squares.values()), len(next(iter(squares)))
    for kept in {2: [(0, 1)], 3: [(0, 1), (0, 2), (1, 2)]}.get(order, ()):
        matrix = {key: np.sqrt(each) for key, each in _summed(squares, kept).items()}
        rows, columns = (
            np.maximum.reduce(np.broadcast_arrays(*_summed(matrix, (axis,)).values()))
            for axis in (0, 1)
        )
        bound = np.minimum(bound, rows * columns)
    return np.sqrt(bound)


def _summed(
    entries: Mapping[tuple[int, ...], Any], kept: tuple[int, ...]
) -> dict[tuple[int, ...], Any]:
    sums: dict[tuple[int, ...], Any] = {}
    for slots, value in entries.items():
        key = tuple(slots[axis] for axis in kept)
        sums[key] = sums.get(key, 0.0) + value
    return sums


def _holder(tiling: Tiling, kind: tuple[bool, ...], figures: Array, interior: bool) -> float:
    """The constant of ∫ size·Π|f|, over the two or three functions f of this kind.

    Two factors at most can be measured in L², and gradients must be. The rest are bounded at
    every point. `figures` are ∫ size, ∫ size², max size, and max size/√weight.
    """
    sup, poincare, gradients = tiling.constants.sup, tiling.constants.poincare, sum(kind)
    if gradients == 3:
        return float(figures[3])
    norms = figures[0], np.sqrt(figures[1]), figures[2]
    return float(
        min(
            norms[squared] * poincare ** (squared - gradients) * sup ** (len(kind) - squared)
            for squared in range(gradients, 3 if interior else 1)
        )
    )
