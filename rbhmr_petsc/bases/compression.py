"""Short expansions of a function: from its nodal values, or from a longer expansion.

Modes are orthogonal as vectors of nodal values, with a mean square of 1. In the L² product,
rounding errors would grow at the nodes of thin cells, where they do most harm.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..arrays import ROUNDING, Array
from ..fem.forms.constraints import Constraints
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import term_products
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.strip import Strip
from ..linalg.dense import ThinQR, gram_root
from ..ranges import TILE_POINTS, runs
from ..runtime.team import Team
from .range_finder import sketched_rows
from .svd import right_vectors


def factorise(
    team: Team, discretisation: Discretisation, rows: Array, tolerance: float
) -> Expansion:
    """The lifting plus the function with these values (this rank's x-nodes, free section nodes).

    What is left out is within `tolerance` in about H¹: the diagonal of the norm's matrix stands
    for that matrix, which suits a rough remainder.
    """
    x, section = discretisation.x, discretisation.section
    along, across = discretisation.norm.diagonal_factors
    along, across = along[x.free], across[section.free]
    mine = along[Strip(team, x).unknowns]

    def roughness(rest: Array) -> float:
        parts = runs(slice(0, len(rest)), TILE_POINTS // max(rest.shape[1], 1))
        return team.sum(sum(np.vdot(mine[part], rest[part] ** 2 @ across) for part in parts)) ** 0.5

    if sketch := sketched_rows(team, rows, roughness, tolerance):
        coefficients, modes = team.gather_rows(sketch[0]), sketch[1]
    elif x.free_count < section.free_count:
        factors = ThinQR(team.gather_rows(rows).T)
        coefficients, modes = factors.r.T, factors.q()
    else:
        coefficients, modes = team.gather_rows(rows), np.eye(section.free_count)
    if sketch and coefficients.size:  # random sums overshoot the rank
        turn = team.broadcast(right_vectors(ThinQR(coefficients).r))
        coefficients, modes = coefficients @ turn, modes @ turn
        terms = np.sqrt(np.sum((along.T @ coefficients**2) * (across.T @ modes**2), axis=0))
        count = team.broadcast(int(np.sum(terms[::-1].cumsum() > tolerance - sketch[2])))
        coefficients, modes = coefficients[:, :count], modes[:, :count]
    root = np.sqrt(section.size)
    return discretisation.lifting.with_modes(
        x.padded(coefficients / root), section.padded(modes * root)
    )


def with_more_modes(discretisation: Discretisation, p: Expansion, candidates: Array) -> Expansion:
    """The same function in orthogonal modes that span the candidates (section nodes, k) too.

    The new modes have zero coefficients.
    """
    section, root = discretisation.section, np.sqrt(discretisation.section.size)
    factors = ThinQR(np.hstack([p.modes, candidates])[section.free] / root)
    modes = section.padded(factors.q_times(np.eye(len(factors.r)) * root))
    return p.with_modes(p.coefficients @ factors.r[:, : p.mode_count].T, modes)


def orthonormalised(discretisation: Discretisation, p: Expansion) -> Expansion:
    """The same function in orthogonal modes."""
    misfit = np.abs(p.modes.T @ p.modes / len(p.y) - np.eye(p.mode_count)).max(initial=0.0)
    if misfit < ROUNDING and not p.modes[discretisation.section.fixed].any():
        return p
    return with_more_modes(discretisation, p, p.modes[:, :0])


class Compression:
    """`expansion` has the best modes first; `errors[m]` is the H¹ error of keeping m of them.

    In the eigenfunctions of the two factors' spans, the H¹ norm weighs each product by the sum
    of two eigenvalues. The terms are those of an SVD in the product of weights whose logarithm
    fits those best, which suits graded meshes too. The errors are exact.
    The first `least` modes carry p's values on constrained sides, so every truncation keeps them.
    """

    def __init__(
        self, team: Team, discretisation: Discretisation, p: Expansion, keep_traces: bool = True
    ) -> None:
        limits = discretisation.constraints if keep_traces else None
        self.expansion, self.errors, self.least = p.truncated(0), np.zeros(1), 0
        if p.mode_count and discretisation.unknowns:
            self.expansion, self.errors, self.least = _compress(team, discretisation, p, limits)

    def count_for(self, error: float) -> int:
        """The fewest modes from which on the error is at most `error`."""
        return max(int(np.sum(np.maximum.accumulate(self.errors[::-1]) > error)), self.least)

    def within(self, error: float) -> Expansion:
        """The shortest truncation whose H¹ error is at most `error`."""
        return self.expansion.truncated(self.count_for(error))


def _compress(
    team: Team, discretisation: Discretisation, p: Expansion, limits: Constraints | None
) -> tuple[Expansion, Array, int]:
    p, norm, x = orthonormalised(discretisation, p), discretisation.norm, discretisation.x

    # So many terms compress little however they are weighted, and eigenproblems would be dear.
    weighted = p.mode_count**2 <= TILE_POINTS

    def along_x(_: Team) -> tuple[Array, Array]:
        root = np.sqrt(x.lumped)[:, None]
        factors = ThinQR(root * p.coefficients)
        if not weighted:
            return np.zeros(len(factors.r)), factors.r
        slopes = x.stiffness_root(factors.q() / root)
        return _in_eigenfunctions(norm.typical[1] * (slopes.T @ slopes), factors.r)

    def on_section(_: Team) -> tuple[Array, Array]:
        root = gram_root(norm.value_rows(p.modes))
        if not weighted:
            return np.zeros(len(root)), root
        inverse = dtrtri(root)[0]
        return _in_eigenfunctions(inverse.T @ norm.gradient_products(p.modes) @ inverse, root)

    (y_values, in_l2), (x_values, along) = team.spread([on_section, along_x])
    lowest = min(norm.typical[1] / x.length**2, *norm.typical[2:])
    logs = np.log(x_values[:, None] + y_values + lowest)
    x_scales, y_scales = (np.exp((logs - logs.mean()).mean(axis) / 2) for axis in (1, 0))
    along, across = x_scales[:, None] * along, y_scales[:, None] * in_l2
    if limits is None:
        directions, least = team.on_first(1, lambda _: right_vectors(along @ across.T)), 0
    else:
        directions, least = team.on_first(1, lambda _: _traces_first(limits, p, along, across))
    modes = p.modes @ np.linalg.solve(across, directions)
    size = np.sqrt(discretisation.section.lumped @ modes**2)
    size *= team.broadcast(np.sign(modes[np.abs(modes).argmax(axis=0), np.arange(len(size))]))
    terms = Expansion(p.coefficients @ (across.T @ directions * size), modes / size, p.spaces)
    products = term_products(team, discretisation, terms)[::-1, ::-1]
    squared_tails = products.cumsum(axis=0).cumsum(axis=1).diagonal()[::-1]
    return p.with_modes(terms.x, terms.y), np.sqrt(np.abs(np.append(squared_tails, 0.0))), least


def _traces_first(
    limits: Constraints, p: Expansion, along: Array, across: Array
) -> tuple[Array, int]:
    """Orthonormal directions (m, k) for the modes, and how many of them carry p's traces.

    What is orthogonal to p's profile at an end vanishes there. What is orthogonal to the
    representers of the values at a wall's nodes vanishes on that wall.
    """
    representers = np.linalg.solve(across.T, p.modes[limits.walls].T)
    traces = np.hstack([across @ p.coefficients[limits.ends].T, representers])
    lengths = np.linalg.norm(traces, axis=0)
    traces = np.pad(traces / np.where(lengths > 0, lengths, 1.0), ((0, 0), (0, 1)))
    basis, sizes, _ = np.linalg.svd(traces)
    nothing = 10 * ROUNDING  # terms were summed and rotated several times
    first, rest = np.hsplit(basis, [np.sum(sizes > nothing)])
    whole, found = along @ across.T, []
    for part in (first, rest):
        found.append(part @ right_vectors(whole @ part) if part.size else part)
    shares = np.abs(p.coefficients @ across.T @ found[0]).max(axis=0)
    needed = shares > nothing * np.abs(p.coefficients @ across.T).max()
    return np.hstack([found[0][:, needed], found[1], found[0][:, ~needed]]), int(needed.sum())


def _in_eigenfunctions(stiffness: Array, factor: Array) -> tuple[Array, Array]:
    """A stiffness matrix's eigenvalues, and a factor turned from its L²-orthonormal basis."""
    values, vectors = np.linalg.eigh(np.nan_to_num(stiffness))
    return np.abs(values), vectors.T @ factor
