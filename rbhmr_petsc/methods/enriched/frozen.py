"""A cheap stand-in for the Jacobian, which scales residuals to the errors that they cause.

The x-axis is split into a few zones. In each, the Jacobian's coefficients are those of one
transverse slice, times a factor that depends on x alone.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...fem.discretisation import WALLS, Discretisation
from ...fem.expansion import Expansion
from ...fem.sampling import ALL, Sampler, evenly, some

_LINES = 12
_MOST_ZONES = 10
_ZONE_SPREAD = np.log(3.0)


class FrozenModel:
    """∂F_i/∂u_i ≈ factor(x)·diffusion[zone(x), i − 1](η) at the Gauss points, for i = 1, 2.

    reaction, advection   by zone: the stiffening part of ∂F_0/∂u_0, and the speed along x
    walls                 by zone: the stiffening part of the two Robin terms
    contrast              the most by which the model was seen to overstate the diffusion
    along, across         a separable fit to the same coefficients, with its own `spread`
    """

    def __init__(self, space: Discretisation, p: Expansion, landmarks: Array) -> None:
        sample, jacobian = Sampler(space, p), space.form.jacobian
        rows = np.union1d(evenly(_LINES + 4, 2 * space.x.cells), some(landmarks, _LINES))
        slices = sample(jacobian, rows, ALL)
        upright = _log_diffusion(slices)
        chosen, telling = _distinct_slices(upright)
        columns = np.union1d(evenly(_LINES, 2 * space.y.cells), telling % (2 * space.y.cells))
        level = _log_diffusion(sample(jacobian, ALL, columns))

        misfits = [(level - upright[index][:, columns]).reshape(len(level), -1) for index in chosen]
        self.zone = np.argmin([np.ptp(each, axis=1) for each in misfits], axis=0)
        misfit = np.array(misfits)[self.zone, np.arange(len(level))]
        factor = misfit.mean(axis=1)
        on_slices = upright - upright[chosen][self.zone[rows]] - factor[rows, None, None]
        lowest = min((misfit - factor[:, None]).min(), on_slices.min())
        self.contrast = float(np.exp(-lowest)) * _skewness(slices, upright)
        self.factor, self.diffusion = np.exp(factor), np.exp(upright[chosen])

        zero = np.zeros(upright[:, 0].shape)
        self.reaction = _stiffening(slices.get((0, 0), zero)[chosen])
        self.advection = _stiffening(
            np.abs(slices.get((0, 1), zero) - slices.get((1, 0), zero))[chosen]
        )
        self.walls = np.zeros((len(chosen), 2))
        for side, wall in space.flux_sides(WALLS):
            at = rows[chosen]
            slope = space.side_terms(side, space.x.points[at], sample.x_values[at] @ p.y[wall])[1]
            self.walls[:, wall] = _stiffening(slope)

        along = level.mean(axis=(1, 2))
        across = (upright - along[rows, None, None]).mean(axis=0)
        self.along, self.across = np.exp(along), np.exp(across)
        self.spread = float(np.exp((along[rows, None, None] + across - upright).max()))


def _distinct_slices(logs: Array) -> tuple[list[int], Array]:
    """Slices that cover all the others up to a factor, and the points at which they differ."""
    logs = logs.reshape(len(logs), -1)
    chosen = [int(np.ptp(logs - logs.mean(axis=0), axis=1).argmin())]
    distances, telling = np.ptp(logs - logs[chosen[0]], axis=1), []
    while distances.max() > _ZONE_SPREAD and len(chosen) < _MOST_ZONES:
        differences = logs[distances.argmax()] - logs[chosen]
        nearest = differences[np.ptp(differences, axis=1).argmin()]
        telling += [nearest.argmin(), nearest.argmax()]
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.ptp(logs - logs[chosen[-1]], axis=1))
    return chosen, np.array(telling, dtype=int)


def _log_diffusion(entries: dict[tuple[int, int], Array]) -> Array:
    """Shape (rows, 2, columns)."""
    size = np.abs(np.stack([entries[1, 1], entries[2, 2]], axis=1))
    size[~np.isfinite(size)] = 0.0
    return np.log(np.maximum(size, 1e-30 * size.max() or 1.0))


def _skewness(entries: dict[tuple[int, int], Array], logs: Array) -> float:
    """By how much mixed derivatives lower the diffusion below its diagonal."""
    if (1, 2) not in entries and (2, 1) not in entries:
        return 1.0
    mixed = np.abs(entries.get((1, 2), 0.0) + entries.get((2, 1), 0.0)) / 2
    return float(1 / max(1 - np.nan_to_num(mixed / np.exp(logs.mean(axis=1))).max(), 1e-12))


def _stiffening(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0.0).clip(min=0.0)
