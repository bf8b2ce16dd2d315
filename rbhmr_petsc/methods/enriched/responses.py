"""The frozen model's solves on the section, one for each eigenvalue along x.

On a line a factorisation costs no more than a solve. On a plane it costs dozens, so there one
inverse A⁻¹ serves a range of eigenvalues, and other zones and later steps too. Where two
diffusivities have a smooth ratio s², S A S stands for the other's matrix (Concus and Golub).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...fem.discretisation import Discretisation
from .frozen import FrozenModel
from .section_operator import SectionOperator

_LEAST_EIGENVALUE = 0.25  # over length², where no wall is fixed: it keeps the solves regular
# Each eigenvalue is then within 4 of its shift. With the best multiple of that solution, at
# least 4/5 of the true one's norm is found, and far more for a load that is not the worst.
_SHIFT_RATIO = 16.0
_FIT = 1.5  # a stand-in serves if it has a smooth function's energy right within this factor
_KEPT = 4  # factorisations for each shift, as many as a large section has zones


class _Inverse(NamedTuple):
    """A matrix's `diagonal`, and its solutions for loads (free, k) with given eigenvalues."""

    diagonal: Array
    solve: Callable[[Array, Array], Array]
    takes_eigenvalues: bool = False


class Responses:
    """Keeps one mesh's factorisations, by shift."""

    def __init__(self, space: Discretisation) -> None:
        self._section, self._unit = space.section, 1 / space.x.length**2
        self._floor = 0.0 if space.section.dirichlet else _LEAST_EIGENVALUE * self._unit
        self._kept: dict[int, list[_Inverse]] = defaultdict(list)

    def __call__(self, model: FrozenModel, zone: int, eigenvalues: Array, loads: Array) -> Array:
        """The solutions for `loads` (k, free nodes), which it overwrites; `eigenvalues` is (k,)."""
        section, parts = self._section, model.on_section(zone)
        if section.dimension == 1:
            for eigenvalue in np.unique(eigenvalues):
                rows, solve = (
                    eigenvalues == eigenvalue,
                    section.factorised(parts.entries @ self._weights(eigenvalue)),
                )
                loads[rows] = solve(loads[rows].T).T
            return loads
        means = np.exp(np.log(model.diffusion[zone]) @ section.weights / section.weights.sum())
        steps = np.log(np.maximum(eigenvalues / self._unit, 1.0)) // np.log(_SHIFT_RATIO)
        for step in np.unique(steps).astype(int):
            rows, shift = steps == step, self._unit * _SHIFT_RATIO ** (step + 0.5)
            inverse, scale = self._inverse(parts, step, shift, means)
            own = np.maximum(eigenvalues[rows], self._floor)
            found = scale * inverse.solve(scale * loads[rows].T, own)
            if not inverse.takes_eigenvalues:
                work = np.einsum("ij,ji->j", found, loads[rows])
                change = self._weights(own) - self._weights(shift)[:, None]
                energies = work + parts.energies(found, change)
                reach = np.sqrt(_SHIFT_RATIO)  # the stand-in's errors must not take it further
                found *= work / np.where(work > 0, energies.clip(work / reach, work * reach), 1.0)
            loads[rows] = found.T
        return loads

    def _weights(self, eigenvalues: Any) -> Array:
        # Advection is skew; half its size keeps the stand-in from overstating the sum.
        speeds = np.sqrt(eigenvalues) / 2
        return np.array([np.maximum(eigenvalues, self._floor), speeds, np.ones_like(speeds)])

    def _inverse(
        self, parts: SectionOperator, step: int, shift: float, means: Array
    ) -> tuple[_Inverse, Array]:
        """An inverse that serves this shift, and the scaling 1/s (free, 1) with which it does."""
        section, weights, kept = self._section, self._weights(shift), self._kept[step]
        diagonal, smooth = weights @ parts.diagonals, section.lumped[section.free, None]
        for inverse in (*self._without_factors(shift, means), *kept):
            scale = np.sqrt(inverse.diagonal / diagonal)[:, None]
            found = scale * inverse.solve(scale * smooth, np.array([shift]))
            ratio = parts.energies(found, weights[:, None])[0] / np.vdot(found, smooth)
            if 1 / _FIT < ratio < _FIT:
                return inverse, scale
        solve = section.factorised(parts.entries @ weights)
        kept[:] = [_Inverse(diagonal, lambda loads, _: solve(loads)), *kept[: _KEPT - 1]]
        return kept[0], np.ones((1, 1))

    def _without_factors(self, shift: float, means: Array) -> list[_Inverse]:
        """Constant diffusivities may have a fast inverse, which serves every eigenvalue."""
        section = self._section
        if (inverse := section.fast_inverse()) is None:
            return []
        diagonal = sum(w * section.diagonal(k) for k, w in enumerate(means * [shift, 1, 1]))

        def solve(loads: Array, eigenvalues: Array) -> Array:
            return inverse((means[0] * eigenvalues, *means[1:]), loads)

        return [_Inverse(diagonal[section.free], solve, takes_eigenvalues=True)]
