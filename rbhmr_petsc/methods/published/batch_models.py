"""Many small reduced problems on a coarse x-mesh, each with its own modes, solved at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.region import Region, directions
from ...fem.forms.weak_form import Integrands
from ...fem.spaces.space import PointSet
from ...runtime.team import Team
from ...solvers.batch_newton import solve_batch
from .batch_rules import BatchRule

_TOLERANCE = 1e-5  # the solutions only rank the samples


@dataclass(frozen=True, eq=False)
class _BatchRegion:
    """A region's integral for every sample, as sums over g points along x and L across.

    By channel, `along` (g, x-nodes) takes nodal values to the points, `across` (samples, L, r)
    holds the transverse functions there, and `tests` (samples, L, m) the weighted modes.
    """

    residual: Integrands
    jacobian: Integrands
    place: Mapping[str, Array]
    x_weights: Array
    along: list[Array]
    across: list[Array]
    tests: Mapping[int, Array]

    def evaluate(self, integrands: Integrands, factors: Array, which: Any) -> dict[Any, Array]:
        """Values (samples, g, L), times the weights along x, for the samples `which`."""
        pairs = zip(self.along, self.across, strict=True)
        state = [along @ factors @ across[which].swapaxes(1, 2) for along, across in pairs]
        place = {name: values[which] for name, values in self.place.items()}
        found = integrands(place, state)
        return {key: values * self.x_weights[:, None] for key, values in found.items()}

    def moments(self, factors: Array, which: Any) -> dict[int, Array]:
        """The channels, integrated against the basis along x; (samples, x-nodes, L) each."""
        channels = self.evaluate(self.residual, factors, which)
        return {i: self.along[i].T @ values for i, values in channels.items()}


class BatchModels:
    """The reduced problems for `modes` (samples, nodes, m). Coefficients are (samples, x-nodes, m).

    A mode that is zero is left out of its sample's problem. `load` (x-nodes, nodes) is the
    source's. The methods `pattern`, `residual` and `jacobian` make it a `Batch` for Newton.
    """

    def __init__(
        self, discretisation: Discretisation, modes: Array, rule: BatchRule, load: Array
    ) -> None:
        self._discretisation, self._modes = discretisation, modes
        self._rule, self._load = rule, load
        lifting = np.broadcast_to(
            discretisation.lifting.y, (len(modes), *discretisation.lifting.y.shape)
        )
        self._functions = np.concatenate([lifting, modes], axis=2)
        self._sides = [self._region(side, None) for side in discretisation.sides]
        self._regions = [self._region(discretisation.domain, rule), *self._sides]
        self._reduced_load = load @ modes
        self.used = np.zeros((len(modes), discretisation.x.size, modes.shape[2]), dtype=bool)
        self.used[:, discretisation.x.free] = modes.any(axis=1)[:, None]
        width = self.used[0].size
        self.pattern = width * np.arange(width + 1), np.tile(np.arange(width), width)

    def solve(self, one: Team, start: Array) -> Array:
        """The coefficients, from this `start`; NaN for the samples that fail."""
        unknowns = (start * self.used).reshape(len(start), -1)
        converged = solve_batch(one, self, unknowns, _TOLERANCE, "indicator_")
        return np.where(converged[:, None], unknowns, np.nan).reshape(start.shape)

    def residual(self, unknowns: Array, which: Array) -> Array:
        """Shape (samples, x-nodes · m), like the `unknowns`."""
        factors, total = self._factors(unknowns), -self._reduced_load[which]
        for region in self._regions:
            for i, moments in region.moments(factors, which).items():
                total += moments @ region.tests[i][which]
        return (total * self.used[which]).reshape(unknowns.shape)

    def jacobian(self, unknowns: Array, which: Array) -> Array:
        """The dense matrices, one in each row."""
        (count, size), (nodes, width) = unknowns.shape, self.used.shape[1:]
        factors, blocks = self._factors(unknowns), np.zeros((count, nodes * nodes, width * width))
        for region in self._regions:
            for (i, j), entry in region.evaluate(region.jacobian, factors, which).items():
                across = _pairs(region.tests[i][which], region.across[j][which, :, -width:])
                blocks += _pairs(region.along[i], region.along[j]).T @ (entry @ across)
        matrix = blocks.reshape(count, nodes, nodes, width, width).swapaxes(2, 3)
        used = self.used[which].reshape(count, -1)
        matrix = np.where(used[:, None] & used[..., None], matrix.reshape(count, size, size), 0.0)
        typical = np.abs(matrix).max(axis=(1, 2))[:, None]
        matrix[:, np.arange(size), np.arange(size)] += ~used * np.where(typical > 0, typical, 1.0)
        return matrix.reshape(count, -1)

    def full_residual(self, coefficients: Array, rule: BatchRule | None = None) -> Array:
        """⟨P[F(p)], v⟩ for every node (samples, x-nodes, nodes), by this or the models' rule."""
        discretisation, factors, everyone = (
            self._discretisation,
            self._factors(coefficients),
            slice(None),
        )
        domain = self._regions[0] if rule is None else self._region(discretisation.domain, rule)
        loads, moments = (rule or self._rule).loads, domain.moments(factors, everyone)
        total = sum(moments[i] @ loads[i] for i in moments) - self._load
        for side, region in zip(discretisation.sides, self._sides, strict=True):
            total = total + side.across.assemble_vector(region.moments(factors, everyone)[0].T).T
        return total

    def _factors(self, coefficients: Array) -> Array:
        lifting, count = self._discretisation.lifting.x, len(coefficients)
        coefficients = coefficients.reshape(count, len(lifting), -1)
        return np.concatenate([np.broadcast_to(lifting, (count, *lifting.shape)), coefficients], 2)

    def _region(self, region: Region, rule: BatchRule | None) -> _BatchRegion:
        """The domain takes a `rule`, and a side its own Gauss points."""
        count, along, across = len(self._modes), region.along, region.across
        points = np.arange(len(across.weights))[None] if rule is None else rule.points
        points = np.broadcast_to(points, (count, points.shape[1]))
        orders = [directions(i) for i in range(region.channels)]
        functions = {
            j: _at_points(across, self._functions, j)[np.arange(count)[:, None], points]
            for j in {j for _, j in orders}
        }
        place = {name: values[points][:, None] for name, values in across.variables.items()}
        place["x"] = np.broadcast_to(along.variables["x"][:, None], (count, len(along.weights), 1))
        if rule is None:
            residual = region.residual
            tests = {0: across.weights[:, None] * _at_points(across, self._modes, 0)}
        else:
            residual = self._discretisation.form.operator
            tests = {i: loads @ self._modes for i, loads in rule.loads.items()}
        return _BatchRegion(
            residual,
            region.jacobian,
            place,
            along.weights,
            [along.at_points(np.eye(region.x.size), i) for i, _ in orders],
            [functions[j] for _, j in orders],
            tests,
        )


def _at_points(points: PointSet, functions: Array, derivative: int) -> Array:
    return points.at_points(functions.swapaxes(0, 1), derivative).swapaxes(0, 1)


def _pairs(tests: Array, trials: Array) -> Array:
    products = tests[..., :, None] * trials[..., None, :]
    return products.reshape(*products.shape[:-2], -1)
