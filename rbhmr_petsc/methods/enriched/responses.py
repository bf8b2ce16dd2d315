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
from ...fem.forms.discretisation import Discretisation
from .frozen import MOST_ZONES, FrozenModel
from .section_operator import SectionOperator

_LEAST_EIGENVALUE = 0.25  # over length², where no wall is fixed: it keeps the solves regular
# Each eigenvalue is then within 4 of its shift. With the best multiple of that solution, at
# least 4/5 of the true one's norm is found, and far more for a load that is not the worst.
_SHIFT_RATIO = 16.0
_FIT = 1.5  # a stand-in serves if it has a smooth function's energy right within this factor


class _Factors(NamedTuple):
    """A matrix's `diagonal`, and its solutions for loads (free, k)."""

    diagonal: Array
    solve: Callable[[Array], Array]


class Responses:
    """Keeps one mesh's factorisations, by shift."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._section, self._unit = discretisation.section, 1 / discretisation.x.length**2
        self._floor = 0.0 if self._section.dirichlet else _LEAST_EIGENVALUE * self._unit
        self._kept: dict[int, list[_Factors]] = defaultdict(list)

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
        steps = np.log(np.maximum(eigenvalues / self._unit, 1.0)) // np.log(_SHIFT_RATIO)
        steps, groups = np.unique(steps.astype(int), return_inverse=True)
        shifts, floored = self._unit * _SHIFT_RATIO ** (steps + 0.5), eigenvalues.clip(self._floor)
        fast, scales, fits = self._fast_inverse(parts, model.diffusion[zone], shifts)
        if fast and (rows := fits[groups]).any():
            scale = scales[:, groups[rows]]
            loads[rows] = (scale * fast(scale * loads[rows].T, floored[rows])).T
        for group in np.flatnonzero(~fits):
            rows, shift = groups == group, shifts[group]
            solve, scale = self._factorisation(parts, steps[group], shift)
            found = scale * solve(scale * loads[rows].T)
            work = np.einsum("ij,ji->j", found, loads[rows])
            change = self._weights(floored[rows]) - self._weights(shift)[:, None]
            energies = work + parts.energies(found, change)
            reach = np.sqrt(_SHIFT_RATIO)  # the stand-in's errors must not take it further
            found *= work / np.where(work > 0, energies.clip(work / reach, work * reach), 1.0)
            loads[rows] = found.T
        return loads

    def _weights(self, eigenvalues: Any) -> Array:
        # Advection is skew; half its size keeps the stand-in from overstating the sum.
        speeds = np.sqrt(eigenvalues) / 2
        return np.array([np.maximum(eigenvalues, self._floor), speeds, np.ones_like(speeds)])

    def _fast_inverse(
        self, parts: SectionOperator, diffusion: Array, shifts: Array
    ) -> tuple[Callable[[Array, Array], Array] | None, Array, Array]:
        """The inverse for constant diffusivities, if the section has one that needs no factors.

        It takes loads and their eigenvalues. With it come its scalings 1/s (free, shifts), and
        whether it serves each shift.
        """
        section, inverse = self._section, self._section.fast_inverse()
        if inverse is None or not len(shifts):
            return None, np.ones((1, len(shifts))), np.zeros(len(shifts), bool)
        along, *across = np.exp(np.log(diffusion) @ section.weights / section.weights.sum())

        def solve(loads: Array, eigenvalues: Array) -> Array:
            return inverse((along * eigenvalues, *across), loads)

        stiffness = sum(w * section.diagonal(k) for k, w in enumerate(across, start=1))
        diagonals = np.outer(section.diagonal(0), along * shifts) + np.c_[stiffness]
        scales = np.sqrt(diagonals[section.free] / (parts.diagonals.T @ self._weights(shifts)))
        return solve, scales, self._fits(parts, lambda loads: solve(loads, shifts), scales, shifts)

    def _factorisation(
        self, parts: SectionOperator, step: int, shift: float
    ) -> tuple[Callable[[Array], Array], Array]:
        """An inverse that serves this shift, and the scaling 1/s (free, 1) with which it does."""
        weights, kept = self._weights(shift), self._kept[step]
        diagonal = weights @ parts.diagonals
        for other in kept:
            scale = np.sqrt(other.diagonal / diagonal)[:, None]
            if self._fits(parts, other.solve, scale, np.array([shift])).all():
                return other.solve, scale
        solve = self._section.factorised(parts.entries @ weights)
        kept[:] = [_Factors(diagonal, solve), *kept[: MOST_ZONES - 1]]
        return solve, np.ones((1, 1))

    def _fits(
        self, parts: SectionOperator, solve: Callable[[Array], Array], scales: Array, shifts: Array
    ) -> Array:
        """For each shift, whether a scaled inverse has a smooth function's energy about right."""
        smooth = self._section.lumped[self._section.free]
        found = scales * solve(scales * smooth[:, None])
        ratios = parts.energies(found, self._weights(shifts)) / (smooth @ found)
        return (ratios > 1 / _FIT) & (ratios < _FIT)
