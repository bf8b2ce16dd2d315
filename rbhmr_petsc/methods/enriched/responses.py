"""The frozen model's solves on the section, one for each eigenvalue along x.

On a line a factorisation costs no more than a solve. On a plane it costs dozens, so there one
serves a range of eigenvalues, and later steps too while the model stays alike.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...fem.discretisation import Discretisation
from .frozen import FrozenModel

_LEAST_EIGENVALUE = 0.25  # over length², where no wall is fixed: it keeps the solves regular
# Each eigenvalue is then within 4 of its shift. With the best multiple of that solution, at
# least 4/5 of the true one's norm is found, and far more for a load that is not the worst.
_SHIFT_RATIO = 16.0
_ALIKE = np.log(2.5)  # the spread of two matrices' ratio, up to which one stands for the other


class Responses:
    """Keeps one mesh's factorisations, by zone and shift."""

    def __init__(self, space: Discretisation) -> None:
        self._section = section = space.section
        self._floor = 0.0 if section.dirichlet else _LEAST_EIGENVALUE / space.x.length**2
        self._unit = 1 / space.x.length**2
        self._kept: dict[tuple[int, int], tuple[Array, Callable[[Array], Array]]] = {}

    def __call__(self, model: FrozenModel, zone: int, eigenvalues: Array, loads: Array) -> Array:
        """The solutions for `loads` (k, free nodes), which it overwrites; `eigenvalues` is (k,)."""
        section, entries = self._section, model.section_entries(zone)
        if section.dimension == 1:
            for eigenvalue in np.unique(eigenvalues):
                rows = eigenvalues == eigenvalue
                loads[rows] = section.factorised(entries @ self._weights(eigenvalue))(
                    loads[rows].T
                ).T
            return loads
        steps = np.log(np.maximum(eigenvalues / self._unit, 1.0)) // np.log(_SHIFT_RATIO)
        masses = [section.matrix(each.copy()) if each.any() else None for each in entries.T[:2]]
        for step in np.unique(steps).astype(int):
            rows, weights = steps == step, self._weights(self._unit * _SHIFT_RATIO ** (step + 0.5))
            found = section.padded(self._solved((zone, step), entries @ weights, loads[rows].T))
            work = np.einsum("ij,ji->j", found[section.free], loads[rows])
            energies = work + sum(
                (own - shifted) * np.einsum("ij,ij->j", found, mass @ found)
                for own, shifted, mass in zip(
                    self._weights(eigenvalues[rows]), weights, masses, strict=False
                )
                if mass is not None
            )
            reach = np.sqrt(_SHIFT_RATIO)  # a kept factorisation's errors must not go further
            energies = np.clip(energies, work / reach, work * reach)
            loads[rows] = (found[section.free] * (work / np.where(energies == 0, 1.0, energies))).T
        return loads

    def _weights(self, eigenvalues: Array) -> Array:
        # Advection is skew; half its size keeps the stand-in from overstating the sum.
        speeds = np.sqrt(eigenvalues) / 2
        return np.array([np.maximum(eigenvalues, self._floor), speeds, np.ones_like(speeds)])

    def _solved(self, key: tuple[int, int], entries: Array, loads: Array) -> Array:
        # The diagonal shows the diffusion, and the sum shows reactions and Robin terms.
        diagonal = self._section.matrix(entries).diagonal()
        signature = np.log(np.abs(np.append(diagonal, entries.sum())))
        if key not in self._kept or not np.ptp(signature - self._kept[key][0]) <= _ALIKE:
            self._kept[key] = signature, self._section.factorised(entries)
        kept, inverse = self._kept[key]
        return inverse(loads) * np.exp(np.mean(kept - signature))
