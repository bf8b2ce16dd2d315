"""Inverses of a separable operator A_x ⊗ M + M_x ⊗ K, where K and M belong to the section.

They act on this rank's rows (x-nodes, section nodes). The eigenfunctions of one side leave
independent problems on the other (Lynch, Rice and Thomas).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..errors import LinearFailure
from ..runtime.team import Team


class Pencil(NamedTuple):
    """A direction's two matrices, by their entries at the same `rows` and `columns`.

    `lowest` is about its least eigenvalue that is not 0.
    """

    rows: Array
    columns: Array
    stiffness: Array
    mass: Array
    lowest: float

    def diagonalised(self) -> tuple[Array, Array]:
        """As the function of that name."""
        dense = np.zeros((2, *[self.rows[-1] + 1] * 2))
        dense[:, self.rows, self.columns] = self.stiffness, self.mass
        try:
            return diagonalised(dense[0], dense[1], self.lowest)
        except linalg.LinAlgError:
            raise LinearFailure("the nearest separable operator is not definite") from None


def diagonalised(stiffness: Array, mass: Array, lowest: float) -> tuple[Array, Array]:
    """λ in rising order and V, with K V = M V diag(λ) and VᵀM V = I.

    A graded mesh spreads the eigenvalues by a factor κ of 1e16 or more. Inverting K + σM, with σ
    in the middle of their logarithms, leaves a relative error of √κ roundings at both ends.
    """
    shift = np.sqrt((stiffness.diagonal() / mass.diagonal()).max(initial=0) * lowest)
    inverses, vectors = linalg.eigh(mass, stiffness + shift * mass, check_finite=False)
    inverses = np.maximum(inverses[::-1], np.finfo(float).eps * inverses.max(initial=0))
    return np.maximum(1 / inverses - shift, 0.0), vectors[:, ::-1] / np.sqrt(inverses)


class FastDiagonalisation:
    """For a section that is a product of small `factors`.

    A `banded` solve along x suits a long line, and one whose matrix is not symmetric.
    """

    def __init__(self, team: Team, x: Pencil, factors: Sequence[Pencil], banded: bool) -> None:
        pencils = [*factors] if banded else [*factors, x]
        # Computed once: ranks could disagree on an eigenvector's sign.
        pairs = team.spread([lambda _, each=each: each.diagonalised() for each in pencils])  # type: ignore[misc]
        shifts = np.ravel(sum(np.ix_(*(values for values, _ in pairs[: len(factors)]))))
        least, most = (sum(values[end] for values, _ in pairs) for end in (0, -1))
        # Rounding errors grow by the root of the condition number. Where single precision then
        # leaves three digits, it halves the cost.
        is_mild = most * np.finfo(np.float32).eps ** 2 < 1e-6 * least
        self._type = np.float32 if is_mild and not banded else np.float64
        sizes = [np.abs(vectors).max() for _, vectors in pairs]
        bases = [(v / size).astype(self._type) for (_, v), size in zip(pairs, sizes, strict=True)]
        self._team, self._bases, self._scale = team, bases[: len(factors)], math.prod(sizes) ** 2
        shifts = shifts[team.share(len(shifts))]
        if banded:
            self._along = _banded(x, shifts)
        else:
            inverses = (least / (pairs[-1][0][:, None] + shifts)).astype(self._type)
            self._along = lambda columns: bases[-1] @ (bases[-1].T @ columns * inverses)
            self._scale /= least

    def __call__(self, rows: Array) -> Array:
        size = self._team.max(max(rows.max(), -rows.min())) or 1.0
        loads = np.multiply(rows, 1 / size, out=np.empty(rows.shape, self._type))
        columns = self._team.transpose(_across([each.T for each in self._bases], loads))
        found = _across(self._bases, self._team.transpose_back(self._along(columns), len(rows)))
        return np.multiply(found, size * self._scale, dtype=float)


class SectionSolves:
    """For a large section, with `factorised`(λ) the inverse of K + λM on loads (nodes, k).

    Eigenvalues of x within a factor `ratio` share a factorisation, and that is the condition
    number. Each rank takes some of them.
    """

    def __init__(
        self,
        team: Team,
        x: Pencil,
        factorised: Callable[[float], Callable[[Array], Array]],
        ratio: float = 4.0,
    ) -> None:
        values, self._basis = team.on_first(1, lambda _: x.diagonalised())
        self._team, self._groups = team, []
        logs = np.log(values[team.share(len(values))] + np.finfo(float).tiny)
        first = 0
        while first < len(logs):
            stop = int(np.searchsorted(logs, logs[first] + math.log(ratio), side="right"))
            shift = math.exp((logs[first] + logs[stop - 1]) / 2)
            self._groups.append((slice(first, stop), factorised(shift)))
            first = stop

    def __call__(self, rows: Array) -> Array:
        team, mine = self._team, self._team.share(len(self._basis))
        loads = team.transpose_back(self._basis.T @ team.transpose(rows), mine.stop - mine.start)
        for group, inverse in self._groups:
            loads[group] = inverse(loads[group].T).T
        return team.transpose_back(self._basis @ team.transpose(loads), len(rows))


def _across(matrices: Sequence[Array], rows: Array) -> Array:
    """The Kronecker product of the matrices, applied to each row."""
    *others, last = matrices
    out, after = rows.reshape(-1, len(last)) @ last.T, len(last)
    for matrix in reversed(others):
        out = matrix @ out.reshape(-1, len(matrix), after)
        after *= len(matrix)
    return out.reshape(rows.shape)


def _banded(x: Pencil, shifts: Array) -> Callable[[Array], Array]:
    """The matrices A + shift·M as one of block diagonal form, which LAPACK factorises."""
    if not len(shifts):
        return lambda columns: columns
    width = int(np.abs(x.rows - x.columns).max())
    bands = np.zeros((2, x.rows[-1] + 1, 3 * width + 1))
    bands[:, x.columns, 2 * width + x.rows - x.columns] = x.stiffness, x.mass
    whole = (bands[0] + shifts[:, None, None] * bands[1]).reshape(-1, 3 * width + 1).T
    factors, pivots, _ = linalg.lapack.dgbtrf(whole, width, width, overwrite_ab=True)

    def solve(columns: Array) -> Array:
        found, _ = linalg.lapack.dgbtrs(factors, width, width, columns.T.ravel(), pivots)
        return found.reshape(len(shifts), -1).T

    return solve
