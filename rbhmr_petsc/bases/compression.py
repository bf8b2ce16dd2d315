"""Short expansions of a function: from its nodal values, or from a longer expansion.

Modes are orthogonal as vectors of nodal values, with a mean square of 1. In the L² product,
rounding errors would grow at the nodes of thin cells, where they do most harm.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fem.forms.constraints import Constraints
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import term_products
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.strip import Strip
from ..linalg.dense import ThinQR
from ..runtime.team import Team
from .range_finder import RangeFinder, extension
from .svd import svd

_NO_TRACE = 1e-12  # of the whole: rounding


def factorise(
    team: Team, discretisation: Discretisation, rows: Array, tolerance: float
) -> Expansion:
    """The lifting plus the function with these values (this rank's x-nodes, free section nodes).

    A randomised range finder adds modes until the rest is within `tolerance` in about H¹.
    `rows` is overwritten.
    """
    shape, mine = (
        (rows.shape[1], discretisation.x.free_count),
        Strip(team, discretisation.x).unknowns,
    )
    finder = RangeFinder(shape, lambda mixing: team.sum(rows.T @ mixing[mine]))
    coefficients = np.zeros((len(rows), 0))
    while finder.span.shape[1] < min(shape) and _roughness(team, discretisation, rows) > tolerance:
        finder.add(new := team.broadcast(extension(finder.span, finder.sums())))
        weights = rows @ new
        rows -= weights @ new.T
        coefficients = np.hstack([coefficients, weights])
    modes = finder.span
    root = np.sqrt(discretisation.section.size)
    return discretisation.lifting.with_modes(
        discretisation.x.padded(team.gather_rows(coefficients) / root),
        discretisation.section.padded(modes * root),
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
            *terms, self.errors, self.least = team.on_first(
                1, lambda one: _compress(one, discretisation, p, limits)
            )
            self.expansion = p.with_modes(*terms)

    def count_for(self, error: float) -> int:
        """The fewest modes from which on the error is at most `error`."""
        return max(int(np.sum(np.maximum.accumulate(self.errors[::-1]) > error)), self.least)

    def within(self, error: float) -> Expansion:
        """The shortest truncation whose H¹ error is at most `error`."""
        return self.expansion.truncated(self.count_for(error))


def _compress(
    team: Team, discretisation: Discretisation, p: Expansion, limits: Constraints | None
) -> tuple[Array, Array, Array, int]:
    p, norm = orthonormalised(discretisation, p), discretisation.norm
    values, root = norm.value_rows(p.modes), np.sqrt(discretisation.x.lumped)[:, None]
    by_x, across = ThinQR(root * p.coefficients), ThinQR(values).r
    x_values, x_vectors = _eigenpairs(
        np.sqrt(norm.typical[1]) * discretisation.x.stiffness_root(by_x.q() / root)
    )
    y_values, y_vectors = _eigenpairs(norm.gradient_rows(p.modes) @ np.linalg.inv(across))
    lowest = min(norm.typical[1] / discretisation.x.length**2, *norm.typical[2:])
    logs = np.log(x_values[:, None] + y_values + lowest)
    x_scales, y_scales = (np.exp((logs - logs.mean()).mean(axis) / 2) for axis in (1, 0))
    across = (y_vectors * y_scales).T @ across
    along = (x_vectors * x_scales).T @ by_x.r
    if limits is None:
        directions, least = svd(team, along @ across.T)[2], 0
    else:
        directions, least = _traces_first(team, limits, p, along, across)
    mixing = np.linalg.solve(across, directions)
    modes = p.modes @ mixing
    size = np.linalg.norm(values @ mixing, axis=0)
    size *= np.sign(modes[np.abs(modes).argmax(axis=0), np.arange(len(size))])
    terms = Expansion(p.coefficients @ (across.T @ directions * size), modes / size, p.spaces)
    products = term_products(discretisation, terms)[::-1, ::-1]
    squared_tails = products.cumsum(axis=0).cumsum(axis=1).diagonal()[::-1]
    return terms.x, terms.y, np.sqrt(np.abs(np.append(squared_tails, 0.0))), least


def _traces_first(
    team: Team, limits: Constraints, p: Expansion, along: Array, across: Array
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
    first, rest = np.hsplit(basis, [np.sum(sizes > _NO_TRACE)])
    whole, found = along @ across.T, []
    for part in (first, rest):
        found.append(part @ svd(team, whole @ part)[2] if part.size else part)
    shares = np.abs(p.coefficients @ across.T @ found[0]).max(axis=0)
    needed = shares > _NO_TRACE * np.abs(p.coefficients @ across.T).max()
    return np.hstack([found[0][:, needed], found[1], found[0][:, ~needed]]), int(needed.sum())


def _eigenpairs(gradients: Array) -> tuple[Array, Array]:
    """Those of the stiffness matrix of some functions that are orthonormal in L²."""
    values, vectors = np.linalg.eigh(np.nan_to_num(gradients.T @ gradients))
    return np.abs(values), vectors


def _roughness(team: Team, discretisation: Discretisation, rows: Array) -> float:
    """About the H¹ norm of rough nodal values: the diagonal of the norm's matrix stands for it."""
    along, across = discretisation.norm.diagonal_factors
    mine = along[discretisation.x.free][Strip(team, discretisation.x).unknowns]
    return float(np.sqrt(team.sum(np.sum(mine * (rows**2 @ across[discretisation.section.free])))))
