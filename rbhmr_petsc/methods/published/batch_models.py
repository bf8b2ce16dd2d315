"""Many small reduced problems on a coarse x-mesh, each with its own modes, solved at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...fem.discretisation import ENDS, WALLS, Discretisation
from .batch_rules import BatchRule

_TOLERANCE = 1e-5
_MOST_TRIALS = 15


@dataclass(frozen=True, eq=False)
class _Region:
    """An integral over the domain or a flux side, as sums over g points in x and L in η.

    By channel, `along` (g, NX+1) takes nodal values in x to the points, `across` (samples, L, r)
    holds the transverse functions there, and `loads` is as in a `BatchRule`, weights included.
    """

    residual: Any
    jacobian: Any
    along: Mapping[int, Array]
    across: Mapping[int, Array]
    loads: Mapping[int, Array]

    def state(self, factors: Array) -> list[Array]:
        return [self.along[j] @ factors @ self.across[j].swapaxes(1, 2) for j in self.along]


class BatchModels:
    """The reduced problems for `modes` (samples, NY+1, m). Coefficients are (samples, NX+1, m).

    A mode that is zero is left out of its sample's problem. `load` (NX+1, NY+1) is the source's.
    """

    def __init__(self, space: Discretisation, modes: Array, rule: BatchRule, load: Array) -> None:
        self._space, self._modes, self._load = space, modes, load
        lifting = np.broadcast_to(space.lifting.y, (len(modes), *space.lifting.y.shape))
        self._functions = np.concatenate([lifting, modes], axis=2)
        nodal = self._functions.swapaxes(0, 1)
        self._values = space.y.values(nodal).swapaxes(0, 1)
        self._slopes = space.y.slopes(nodal).swapaxes(0, 1)
        self._sides = list(self._side_regions())
        self._regions = [self._domain(rule), *self._sides]
        self._tests = [{i: to @ modes for i, to in each.loads.items()} for each in self._regions]
        self._reduced_load = load @ modes
        self._used = np.zeros((len(modes), space.x.cells + 1, modes.shape[2]), dtype=bool)
        self._used[:, space.x.free] = modes.any(axis=1)[:, None]

    def solve(self, start: Array) -> Array:
        """Newton's method, damped for each sample on its own; NaN for those that fail."""
        current = start * self._used
        damping, done = np.ones((len(start), 1, 1)), np.zeros((len(start), 1, 1), dtype=bool)
        residual = self._residual(current)
        for _ in range(_MOST_TRIALS):
            inverse = self._inverse_jacobian(current)
            step = _applied(inverse, residual)
            trial = current - damping * step
            trial_residual = self._residual(trial)
            rest = _size(_applied(inverse, trial_residual))
            arrived = rest <= _TOLERANCE * _size(self._factors(trial))
            better = ~done & (arrived | (rest <= (1 - damping / 4) * _size(step)))
            current = np.where(better, trial, current)
            residual = np.where(better, trial_residual, residual)
            damping = np.where(better, np.minimum(1, 2 * damping), damping / 4)
            done |= arrived
            if np.all(done | ~np.isfinite(_size(step))):
                break
        return np.where(done, current, np.nan)

    def full_residual(self, coefficients: Array, rule: BatchRule | None = None) -> Array:
        """⟨P[F(p)], v⟩ for every Q1 node (samples, NX+1, NY+1), by this or the models' own rule."""
        factors = self._factors(coefficients)
        regions = self._regions if rule is None else [self._domain(rule), *self._sides]
        return sum(_tested(each, factors, each.loads) for each in regions) - self._load

    def _factors(self, coefficients: Array) -> Array:
        lifting = self._space.lifting.x
        lifting = np.broadcast_to(lifting, (len(coefficients), *lifting.shape))
        return np.concatenate([lifting, coefficients], axis=2)

    def _residual(self, coefficients: Array) -> Array:
        factors = self._factors(coefficients)
        parts = (_tested(each, factors, tests) for each, tests in self._with_tests())
        return (sum(parts) - self._reduced_load) * self._used

    def _inverse_jacobian(self, coefficients: Array) -> Array:
        count, nodes, width = coefficients.shape
        factors = self._factors(coefficients)
        blocks = np.zeros((count, nodes * nodes, width * width))
        for region, tests in self._with_tests():
            for (i, j), entry in region.jacobian(region.state(factors)).items():
                across = _pairs(tests[i], region.across[j][..., -width:])
                blocks += _pairs(region.along[i], region.along[j]).T @ (entry @ across)
        matrix = blocks.reshape(count, nodes, nodes, width, width).swapaxes(2, 3)
        used = self._used.reshape(count, -1)
        identity = np.eye(nodes * width)
        matrix = np.where(
            used[:, None] & used[..., None], matrix.reshape(count, *identity.shape), identity
        )
        regular = np.isfinite(np.linalg.slogdet(matrix)[1])[:, None, None]
        return np.where(regular, np.linalg.inv(np.where(regular, matrix, identity)), np.nan)

    def _with_tests(self) -> Iterator[tuple[_Region, Mapping[int, Array]]]:
        return zip(self._regions, self._tests, strict=True)

    def _domain(self, rule: BatchRule) -> _Region:
        x, form = self._space.x, self._space.form
        identity, samples = np.eye(x.cells + 1), np.arange(len(self._modes))[:, None]
        values, slopes = self._values[samples, rule.points], self._slopes[samples, rule.points]
        where = x.points[:, None], self._space.y.points[rule.points][:, None]
        return _Region(
            partial(form.operator, *where),
            partial(form.jacobian, *where),
            {0: x.values(identity), 1: x.slopes(identity), 2: x.values(identity)},
            {0: values, 1: values, 2: slopes},
            {i: x.weight * each for i, each in rule.loads.items()},
        )

    def _side_regions(self) -> Iterator[_Region]:
        x, y = self._space.x, self._space.y
        identity = np.eye(x.cells + 1)
        for side, wall in self._space.flux_sides(WALLS):
            trace = np.zeros((1, y.cells + 1))
            trace[0, wall] = x.weight
            across = self._functions[:, [wall]]
            yield self._side(side, x.points[:, None], x.values(identity), across, trace)
        for side, end in self._space.flux_sides(ENDS):
            yield self._side(side, y.points, identity[[end]], self._values, _GaussLoads(y))

    def _side(self, side: str, where: Array, along: Array, across: Array, loads: Any) -> _Region:
        return _Region(
            lambda state: {0: self._space.side_terms(side, where, state[0])[0]},
            lambda state: {(0, 0): self._space.side_terms(side, where, state[0])[1]},
            {0: along},
            {0: across},
            {0: loads},
        )


class _GaussLoads:
    """The loads (2·NY, NY+1) of the Gauss rule, as products that never form the matrix."""

    __array_ufunc__ = None

    def __init__(self, y: Any) -> None:
        self._y = y

    def __matmul__(self, nodal: Array) -> Array:
        return self._y.weight * self._y.values(nodal.swapaxes(0, 1)).swapaxes(0, 1)

    def __rmatmul__(self, values: Array) -> Array:
        return self._y.test(values.T).T


def _tested(region: _Region, factors: Array, tests: Mapping[int, Array]) -> Any:
    channels = region.residual(region.state(factors))
    return sum(region.along[i].T @ values @ tests[i] for i, values in channels.items())


def _pairs(tests: Array, trials: Array) -> Array:
    products = tests[..., :, None] * trials[..., None, :]
    return products.reshape(*products.shape[:-2], -1)


def _applied(inverse: Array, residual: Array) -> Array:
    return (inverse @ residual.reshape(len(residual), -1, 1)).reshape(residual.shape)


def _size(coefficients: Array) -> Array:
    return np.abs(coefficients).max(axis=(1, 2), keepdims=True)
