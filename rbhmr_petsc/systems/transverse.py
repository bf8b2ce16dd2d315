"""The parametrised transverse problems.

For parameters μ = (x_l, U_l, U′_l), l = 1 … Q, the ansatz p = lifting + U(x) P(η) with test
functions U v and a Q-point rule in x leaves a nonlinear problem for P alone.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.region import Region, directions
from ..fem.forms.weak_form import Integrands


class TransverseProblems:
    """The problems for `parameters` of shape (samples, Q, 3), with columns x, U and U′.

    Methods take the `profiles` P (n, section nodes) of the n samples `which`.
    """

    def __init__(self, discretisation: Discretisation, parameters: Array) -> None:
        self.discretisation = discretisation
        order = np.argsort(parameters[:, :, :1], axis=1, kind="stable")
        self.parameters = np.take_along_axis(parameters, order, axis=1)
        self._x, *self._amplitudes = np.moveaxis(self.parameters[..., None], 2, 0)
        x = self._x[..., 0]
        start, stop = np.broadcast_to(np.reshape(discretisation.x.span, (2, 1, 1)), (2, len(x), 1))
        self.weights = np.diff(np.hstack([start, (x[:, 1:] + x[:, :-1]) / 2, stop]))  # α_l
        place = [np.nan_to_num(discretisation.x.fractions(x))]
        self._lifted = [
            discretisation.x.probe(discretisation.lifting.x, place, order) for order in (0, 1)
        ]
        self._regions = [region for region in discretisation.regions if region.end is None]

    def evaluate(
        self, integrands: Integrands, profiles: Array, which: Any, region: Region | None = None
    ) -> dict[Any, Array]:
        """Integrands on the domain or another region, each of shape (n, Q, points across)."""
        region, lifting = region or self.discretisation.domain, self.discretisation.lifting
        orders = [directions(i) for i in range(region.channels)]
        across = [region.across.at_points(profiles.T, j).T for j in range(orders[-1][1] + 1)]
        state = [self._amplitudes[i][which] * across[j][:, None] for i, j in orders]
        for values, (i, j) in zip(state, orders if lifting.lifted else (), strict=False):
            values += self._lifted[i][which] @ region.across.at_points(lifting.y, j).T
        return integrands({"x": self._x[which], **region.across.variables}, state)

    def residual(self, profiles: Array, which: Any) -> Array:
        """Shape (n, section nodes)."""
        out = np.zeros(profiles.shape)
        for region in self._regions:
            sums = self._summed(self.evaluate(region.residual, profiles, which, region), which)
            for (order,), values in sums.items():
                out += region.across.assemble_vector(values, order).T
        return out

    def jacobian(self, profiles: Array, which: Any) -> Array:
        """The entries in the section's pattern, shape (n, nonzeros)."""
        out = np.zeros((len(profiles), len(self.discretisation.section.pattern[1])))
        for region in filter(lambda each: each.jacobian.formulas, self._regions):
            sums = self._summed(self.evaluate(region.jacobian, profiles, which, region), which)
            out += region.across.assemble_entries((v, i, j) for (i, j), v in sums.items()).T
        return out

    def _summed(self, family: dict[Any, Array], which: Any) -> dict[tuple[int, ...], Array]:
        """The sums (points across, n) over the rule in x, by the derivatives taken across."""
        sums: dict[tuple[int, ...], Array] = {}
        for key, values in family.items():
            along, across = zip(*map(directions, np.atleast_1d(key)), strict=True)
            factor = np.prod([self._amplitudes[i][which][..., 0] for i in along], axis=0)
            term = np.einsum("nq,nql->nl", self.weights[which] * factor, values).T
            sums[across] = sums.get(across, 0.0) + term
        return sums
