"""A Lipschitz constant of F′ on a ball round the reduced solution.

For z = p + e, the change in the Jacobian is a sum of terms ∫ H_ijk e_k w_j v_i, where H holds
the second derivatives ∂²F_i/∂u_j∂u_k. The mesh is cut into tiles, and interval arithmetic
bounds H on each over all states in the ball. Hölder's inequality then needs only the constants
of `Embeddings`.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.axis import Axis
from ..fem.dense import ThinQR
from ..fem.discretisation import ENDS, WALLS, Discretisation
from ..fem.expansion import Expansion
from ..fem.sampling import TILE_POINTS, Sampler, evenly, runs
from ..fem.spectrum import Spectrum
from ..fem.weak_form import STATE
from ..formulas.derivatives import derivative
from ..formulas.graph import ZERO, Node, ordered
from ..formulas.intervals import Interval, enclose, largest_size, may_switch
from ..runtime.team import Team

_TILES = 96


class NotSmooth(Exception):
    """F′ has a jump or a pole in the ball."""


class Embeddings:
    """For every Q1 function v: ‖v‖∞ ≤ sup·‖v‖, ‖v‖₂ ≤ mean·‖v‖ and ‖v_i‖∞ ≤ slopes[i]·‖v‖."""

    def __init__(self, team: Team, space: Discretisation) -> None:
        along, across = Spectrum(space.x), Spectrum(space.y)
        mass, x_weight, y_weight = space.norm_weights
        first, second = mass + x_weight * along.eigenvalues, y_weight * across.eigenvalues
        x_squares, y_squares = along.at_softest_node() ** 2, across.at_softest_node() ** 2
        peak = sum(  # the largest diagonal entry of K⁻¹
            x_squares[part] @ (1 / (first[part, None] + second)) @ y_squares
            for part in runs(team.share(len(first)), TILE_POINTS // len(second))
        )
        self.sup = float(np.sqrt(team.sum(peak)))
        self.mean = float(1 / np.sqrt(first[0] + second[0]))
        # A derivative is constant along its own direction, so a Gauss point holds half a cell.
        self.gradient = float(np.sqrt(2 / (space.x.step * space.y.step)))
        self.slopes = {1: self.gradient / np.sqrt(x_weight), 2: self.gradient / np.sqrt(y_weight)}


def lipschitz(space: Discretisation, p: Expansion, radius: float, constants: Embeddings) -> float:
    """L with ‖F′(z) − F′(p)‖ ≤ L ‖z − p‖ for ‖z − p‖ ≤ radius. Raises NotSmooth."""
    x, y = _Tiles(space.x), _Tiles(space.y)
    across = ThinQR(p.y)  # terms that cancel would widen the intervals
    p = Expansion(p.x @ across.r.T, across.q())
    sample = Sampler(space, p)
    values = (x.ranges(sample.x_values), y.ranges(sample.y_values))
    box = {
        "x": x.ranges(space.x.points[:, None]),
        "eta": tuple(bound.T for bound in y.ranges(space.y.points[:, None])),
        "u0": _widened(_product(*values), constants.sup * radius),
        "u1": _product(x.ranges(sample.x_slopes), values[1]),
        "u2": _product(values[0], y.ranges(sample.y_slopes)),
    }
    total = _interior(space, box, radius, constants, np.outer(x.lengths, y.lengths))
    for side, integrands in space.form.sides.items():
        if side in ENDS:
            at, lengths = space.x.nodes[ENDS[side]], y.lengths[None]
            edge = {**box, "x": (at, at), "u0": _product((p.x[[ENDS[side]]],) * 2, values[1])}
        else:
            wall, lengths = WALLS[side], x.lengths[:, None]
            edge = {**box, "eta": (-wall, -wall), "u0": _product(values[0], (p.y[[wall]],) * 2)}
        edge["u0"] = _widened(edge["u0"], constants.sup * radius)
        outflow = integrands.formulas[0]
        curvature = derivative(derivative(outflow, STATE[0]), STATE[0])
        (size,) = _sizes([outflow], [curvature], edge)
        total += constants.sup**3 * float(np.sum(size * lengths))
    return total


def _interior(
    space: Discretisation, box: dict[str, Any], radius: float, constants: Embeddings, areas: Array
) -> float:
    """Go from p to z in two steps: first the value changes, and then the gradient."""
    wide = {
        **box,
        **{STATE[k]: _widened(box[STATE[k]], constants.slopes[k] * radius) for k in (1, 2)},
    }
    unit = [1.0, *(weight**-0.5 for weight in space.norm_weights[1:])]
    # Group the entries by which of v, w and e are differentiated.
    groups: dict[tuple[bool, ...], Array] = defaultdict(lambda: np.zeros((2, 2, 2, *areas.shape)))
    for by, states in (([0], box), ([1, 2], wide)):
        second = {
            (i, j, k): derivative(entry, STATE[k])
            for ((i, j), entry), k in product(space.form.jacobian.formulas.items(), by)
        }
        second = {key: node for key, node in second.items() if node is not ZERO}
        sizes = _sizes(list(space.form.operator.formulas.values()), list(second.values()), states)
        for key, size in zip(second, sizes, strict=True):
            slot = tuple(int(index == 2) for index in key)
            groups[tuple(index > 0 for index in key)][slot] = size * np.prod([unit[n] for n in key])
    return sum(
        _holder(sum(slots), _tensor_norm(tensor), areas, constants)
        for slots, tensor in groups.items()
    )


def _tensor_norm(tensor: Array) -> Array:
    """A bound on the norm of nonnegative 2×2×2 tensors, exact for multiples of the identity."""
    frobenius = np.sqrt((tensor**2).sum(axis=(0, 1, 2)))
    bounds = [frobenius]
    for axis in range(3):
        matrix = np.sqrt((tensor**2).sum(axis=axis))
        bounds.append(np.sqrt(matrix.sum(axis=0).max(axis=0) * matrix.sum(axis=1).max(axis=0)))
    return np.min(bounds, axis=0)


def _holder(gradients: int, size: Array, areas: Array, constants: Embeddings) -> float:
    """The constant of ∫ size·|e||w||v|, where `gradients` of the three are gradients."""
    sup, mean = constants.sup, constants.mean
    l1, l2, largest = np.sum(size * areas), np.sqrt(np.sum(size**2 * areas)), size.max()
    choices = (
        (l1 * sup**3, l2 * sup**2 * mean, largest * sup * mean**2),
        (l2 * sup**2, largest * sup * mean),
        (largest * sup,),
        (largest * constants.gradient,),
    )
    return float(min(choices[gradients]))


def _sizes(integrands: list[Node], second: list[Node], box: dict[str, Interval]) -> list[Array]:
    bounds = enclose([*integrands, *second], box)
    for node in ordered(integrands):
        if not node.variables.isdisjoint(STATE) and np.any(may_switch(node, bounds)):
            raise NotSmooth("has a kink or a jump (abs, min, max or a comparison)")
    sizes = [largest_size(bounds[node]) for node in second]
    if not all(np.isfinite(size).all() for size in sizes):
        raise NotSmooth("has second derivatives that cannot be bounded")
    return sizes


class _Tiles:
    """Runs of an axis's Gauss points."""

    def __init__(self, axis: Axis) -> None:
        edges = evenly(_TILES + 1, len(axis.points) + 1)
        self._starts, self.lengths = edges[:-1], np.diff(edges) * axis.weight

    def ranges(self, columns: Array) -> Interval:
        return np.minimum.reduceat(columns, self._starts), np.maximum.reduceat(
            columns, self._starts
        )


def _product(along: Interval, across: Interval) -> Interval:
    (a, a_spread), (b, b_spread) = (((lo + hi) / 2, (hi - lo) / 2) for lo, hi in (along, across))
    return _widened((a @ b.T,) * 2, np.abs(a) @ b_spread.T + a_spread @ (np.abs(b) + b_spread).T)


def _widened(interval: Interval, by: Any) -> Interval:
    return interval[0] - by, interval[1] + by
