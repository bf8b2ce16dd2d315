"""A cheap stand-in for the Jacobian, which scales residuals to the errors that they cause.

The x-axis is split into a few zones. In each, the Jacobian's coefficients are those of one
transverse slice, times a factor that depends on x alone.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.sampling import Sampler
from ...fem.forms.weak_form import Entry, Integrands
from ...fem.spaces.expansion import Expansion
from ...fem.spaces.space import PointSet
from ...ranges import ALL, evenly, some
from ...runtime.team import Team
from .goals import NEGLIGIBLE
from .section_operator import SectionOperator

_LINES = 16  # sampled across and along x, beside those at the breakpoints
# Each zone costs its own solves on the section. These are the most zones, and the factor by which
# a slice must differ from all of them to be worth another.
MOST_ZONES, _ZONE_CONTRAST = 6, 3.0


class FrozenModel:
    """∂F_i/∂u_i ≈ factor(x)·diffusion[zone(x), i − 1] at the Gauss points, for i ≥ 1.

    It is sampled evenly, and at each `notable` set of x Gauss points, given by their indices.

    contrast        the most by which the model was seen to overstate the diffusion
    along, across   a separable fit to the same coefficients, with its own `spread`
    """

    def __init__(
        self, team: Team, discretisation: Discretisation, p: Expansion, *notable: Array
    ) -> None:
        self._discretisation, (length, width) = discretisation, discretisation.shape
        sample, (diffusive, others) = (
            Sampler(discretisation.domain, p),
            _split(discretisation.form.jacobian),
        )
        rows = np.unique(np.hstack([evenly(_LINES, length), *(some(x, _LINES) for x in notable)]))
        slices = sample(diffusive, rows, ALL)
        upright = _log_diffusion(slices)
        chosen, telling = team.broadcast(_distinct_slices(upright))
        columns = np.union1d(
            discretisation.section.spread(_LINES * discretisation.section.dimension),
            telling % width,
        )
        level = _log_diffusion(sample(diffusive, ALL, columns))

        misfits = [(level - upright[index][:, columns]).reshape(len(level), -1) for index in chosen]
        self.zone = np.argmin([np.ptp(each, axis=1) for each in misfits], axis=0)
        misfit = np.array(misfits)[self.zone, np.arange(len(level))]
        factor = misfit.mean(axis=1)
        on_slices = upright - upright[chosen][self.zone[rows]] - factor[rows, None, None]
        lowest = min((misfit - factor[:, None]).min(), on_slices.min())
        self.contrast = float(np.exp(-lowest)) * _skewness(slices, upright)
        shape = discretisation.domain.channels - 1, width
        self.factor = np.exp(factor)
        self.diffusion = np.broadcast_to(np.exp(upright[chosen]), (len(chosen), *shape))

        zero, lower = np.zeros((len(chosen), width)), sample(others, rows[chosen], ALL)
        self._reaction = _stiffening(lower.get((0, 0), zero))
        self._advection = _stiffening(np.abs(lower.get((0, 1), zero) - lower.get((1, 0), zero)))
        self._robin = [
            (side.across, _stiffening(slopes))
            for side in discretisation.sides
            if side.end is None
            for slopes in Sampler(side, p)(side.jacobian, rows[chosen]).values()
        ]

        along = level.mean(axis=(1, 2))
        across = (upright - along[rows, None, None]).mean(axis=0)
        self.along, self.across = np.exp(along), np.broadcast_to(np.exp(across), shape)
        self.spread = float(np.exp((along[rows, None, None] + across - upright).max()))

    def on_section(self, zone: int) -> SectionOperator:
        """A zone's operator. Of reactions and Robin terms only the stiffening part counts."""
        section, (along, *across) = self._discretisation.section, self.diffusion[zone]
        by_value = np.stack([along, self._advection[zone], self._reaction[zone]], axis=1)
        others: list[tuple[PointSet, Array, int]] = [
            (section, values, order) for order, values in enumerate(across, start=1)
        ]
        others += [(wall, slopes[zone], 0) for wall, slopes in self._robin]
        return SectionOperator(section, by_value, others)


def _split(jacobian: Integrands) -> tuple[Integrands, Integrands]:
    """The entries of the diffusion, and those of the reaction and the advection along x.

    Where all directions have the same diffusion, the first stands for them.
    """
    formulas = jacobian.formulas
    diffusion = {key: each for key, each in formulas.items() if min(key) > 0}
    diagonal = [(i, j) for i, j in diffusion if i == j]
    if len({diffusion[key] for key in diagonal}) == 1:
        diffusion = {key: each for key, each in diffusion.items() if key not in diagonal[1:]}
    others = {key: formulas[key] for key in ((0, 0), (0, 1), (1, 0)) if key in formulas}
    return Integrands(diffusion, derivatives=True), Integrands(others, derivatives=True)


def _distinct_slices(logs: Array) -> tuple[list[int], Array]:
    """Slices that cover all the others up to a factor, and the points at which they differ."""
    logs = logs.reshape(len(logs), -1)
    chosen = [int(np.ptp(logs - logs.mean(axis=0), axis=1).argmin())]
    distances, telling = np.ptp(logs - logs[chosen[0]], axis=1), []
    while distances.max() > np.log(_ZONE_CONTRAST) and len(chosen) < MOST_ZONES:
        differences = logs[distances.argmax()] - logs[chosen]
        nearest = differences[np.ptp(differences, axis=1).argmin()]
        telling += [nearest.argmin(), nearest.argmax()]
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.ptp(logs - logs[chosen[-1]], axis=1))
    return chosen, np.array(telling, dtype=int)


def _log_diffusion(entries: dict[Entry, Array]) -> Array:
    """Shape (rows, directions, columns)."""
    size = np.abs(np.stack([values for (i, j), values in entries.items() if i == j], axis=1))
    size[~np.isfinite(size)] = 0.0
    least = np.finfo(float).eps ** 2 * size.max() or 1.0  # a degenerate point needs a logarithm
    return np.log(np.maximum(size, least, out=size), out=size)


def _skewness(entries: dict[Entry, Array], logs: Array) -> float:
    """By how much mixed derivatives lower the diffusion below its diagonal."""
    mixed = 0.0
    for i, j in {(min(key), max(key)) for key in entries if 0 < min(key) < max(key)}:
        size = np.abs(entries.get((i, j), 0.0) + entries.get((j, i), 0.0)) / 2
        pair = logs[:, min(i, logs.shape[1]) - 1] + logs[:, min(j, logs.shape[1]) - 1]
        mixed = np.hypot(mixed, size / np.exp(pair / 2))
    return float(1 / max(1 - np.nan_to_num(mixed).max(), NEGLIGIBLE))


def _stiffening(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0.0).clip(min=0.0)
