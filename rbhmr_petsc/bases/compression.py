"""Short expansions of a function: from its nodal values, or from a longer expansion."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fem.dense import ThinQR
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import term_products
from ..runtime.team import Team
from .svd import svd

_FIRST_BLOCK = 32


def factorise(team: Team, space: Discretisation, rows: Array, tolerance: float) -> Expansion:
    """The lifting plus the function with these values at the free nodes, split by x-nodes.

    A randomised range finder adds modes until the rest is within `tolerance` in about H¹.
    `rows` is overwritten.
    """
    random, width = np.random.default_rng(0), rows.shape[1]
    first = sum(team.gather(len(rows))[: team.rank])
    modes, coefficients = np.zeros((width, 0)), np.zeros((len(rows), 0))
    while modes.shape[1] < width and _roughness(team, space, rows) > tolerance:
        block = max(_FIRST_BLOCK, modes.shape[1] // 2)
        mixing = random.standard_normal((space.x.free_count, block))[first : first + len(rows)]
        new = team.broadcast(extension(modes, team.sum(rows.T @ mixing)))
        weights = rows @ new
        rows -= weights @ new.T
        modes, coefficients = np.hstack([modes, new]), np.hstack([coefficients, weights])
    root = np.sqrt(space.y.step)
    return space.lifting.with_modes(
        space.x.padded(team.gather_rows(coefficients) * root), space.y.padded(modes / root)
    )


def extension(basis: Array, candidates: Array) -> Array:
    """Orthonormal columns that extend an orthogonal basis to span the candidates too.

    There is one for each candidate, as far as the space has room.
    """
    factors = ThinQR(np.hstack([basis, candidates]))
    return factors.q_times(np.eye(len(factors.r))[:, basis.shape[1] :])


def with_more_modes(space: Discretisation, p: Expansion, candidates: Array) -> Expansion:
    """The same function in orthonormal modes that span the candidates (NY+1, k) too.

    Orthonormal means in the lumped L² product. The new modes have zero coefficients.
    """
    root = np.sqrt(space.y.step)
    factors = ThinQR(np.hstack([p.modes, candidates])[space.y.free] * root)
    modes = space.y.padded(factors.q_times(np.eye(len(factors.r)) / root))
    return p.with_modes(p.coefficients @ factors.r[:, : p.mode_count].T, modes)


def orthonormalised(space: Discretisation, p: Expansion) -> Expansion:
    """The same function in orthonormal modes."""
    return with_more_modes(space, p, p.modes[:, :0])


class Compression:
    """`expansion` has the best modes first; `errors[m]` is the H¹ error of keeping m of them.

    The terms are those of an SVD in L² along x and H¹ across. The errors are exact.
    """

    def __init__(self, team: Team, space: Discretisation, p: Expansion) -> None:
        self.expansion, self.errors = team.on_first(1, lambda one: _compress(one, space, p))

    def count_for(self, error: float) -> int:
        """The fewest modes from which on the error is at most `error`."""
        return int(np.sum(np.maximum.accumulate(self.errors[::-1]) > error))

    def within(self, error: float) -> Expansion:
        """The shortest truncation whose H¹ error is at most `error`."""
        return self.expansion.truncated(self.count_for(error))


def _compress(team: Team, space: Discretisation, p: Expansion) -> tuple[Expansion, Array]:
    if not (p.mode_count and space.x.free_count and space.y.free_count):
        return p.truncated(0), np.zeros(1)
    p = orthonormalised(space, p)
    along = ThinQR(p.coefficients).r
    across = ThinQR(np.vstack([p.modes, np.diff(p.modes, axis=0) / space.y.step])).r
    _, _, directions = svd(team, along @ across.T)
    modes = p.modes @ np.linalg.solve(across, directions)
    size = np.sqrt(space.y.step) * np.linalg.norm(modes, axis=0)
    size *= np.sign(modes[np.abs(modes).argmax(axis=0), np.arange(len(size))])
    terms = Expansion(p.coefficients @ (across.T @ directions * size), modes / size)
    products = term_products(space, terms)[::-1, ::-1]
    squared_tails = products.cumsum(axis=0).cumsum(axis=1).diagonal()[::-1]
    return p.with_modes(terms.x, terms.y), np.sqrt(np.abs(np.append(squared_tails, 0.0)))


def _roughness(team: Team, space: Discretisation, rows: Array) -> float:
    """About the H¹ norm of the function with these nodal values."""
    _, along, across = space.norm_weights
    x, y = space.x, space.y
    slopes = (np.linalg.norm(np.diff(rows, axis=axis)) ** 2 for axis in (0, 1))
    energy = along / x.step**2 * next(slopes) + across / y.step**2 * next(slopes)
    energy += (along / x.length**2 + across) * np.vdot(rows, rows)
    return float(np.sqrt(team.sum(energy) * x.step * y.step))
