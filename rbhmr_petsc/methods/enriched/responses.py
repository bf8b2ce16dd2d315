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
        solutions = np.zeros((section.size, len(loads)))
        for step in np.unique(steps).astype(int):
            rows = steps == step
            solutions[section.free[:, None], rows] = self._inverse(zone, step, entries)(
                loads[rows].T
            )
        energies = sum(
            weights * np.einsum("ij,ij->j", solutions, section.matrix(each.copy()) @ solutions)
            for each, weights in zip(entries.T, self._weights(eigenvalues), strict=True)
        )
        found = solutions[section.free].T
        best = np.einsum("ij,ij->i", found, loads) / np.where(energies > 0, energies, np.inf)
        return found * best[:, None]

    def _weights(self, eigenvalues: Array) -> Array:
        # Advection is skew; half its size keeps the stand-in from overstating the sum.
        speeds = np.sqrt(eigenvalues) / 2
        return np.array([np.maximum(eigenvalues, self._floor), speeds, np.ones_like(speeds)])

    def _inverse(self, zone: int, step: int, entries: Array) -> Callable[[Array], Array]:
        shift = np.array(self._unit * _SHIFT_RATIO ** (step + 0.5))
        entries = entries @ self._weights(shift)
        # The diagonal shows the diffusion, and the sum shows reactions and Robin terms.
        signature = np.log(
            np.abs(np.append(self._section.matrix(entries).diagonal(), entries.sum()))
        )
        kept = self._kept.get((zone, step))
        if kept is None or not np.ptp(signature - kept[0]) <= _ALIKE:
            kept = self._kept[zone, step] = signature, self._section.factorised(entries)
        return kept[1]
