"""The multiplier q of the identity 0 = [q v²] − ∫ (q′ v² + 2 q v v_x), along each line in x.

Adding it to a quadratic form changes nothing, but moves advection along x into terms without
derivatives, and trades the ends' Robin terms for mass. Any q is valid; these choices are useful.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fem.forms.weak_form import Entry
from ..fem.spaces.tiles import knots
from ..formulas.intervals import Interval, exactly
from .tiling import COARSE, Tiling

_EXTRAPOLATED = 16  # knots, from which on q is smooth enough to be extrapolated to the ends


class Multiplier:
    """q is constant on each tile of the section, and piecewise linear along x.

    The Gauss rule then integrates the identity exactly, at any degree. `ends` holds, for each end
    that is not Dirichlet, lower bounds (tiles,) of its Robin coefficient. With q added, those
    terms are never negative, and can be left out. q follows the Jacobian's `cancelled` entries.
    """

    def __init__(self, tiling: Tiling, ends: dict[str, Array], cancelled: list[Entry]) -> None:
        self._x, x, domain = tiling.x.variables["x"], tiling.discretisation.x, tiling.domain
        self._knots, rows = knots(x, tiling.x, COARSE[1][0] + 1)
        q = np.zeros((len(self._knots), tiling.section.count))
        no_dirichlet = not (x.dirichlet or tiling.discretisation.section.dirichlet)
        if cancelled or no_dirichlet or any(np.any(each < 0) for each in ends.values()):
            sampled = domain.sample(domain.region.jacobian, rows.ravel(), tiling.section.middles)
            entries = {
                key: np.nan_to_num(sampled[key].reshape(2, *q.shape).mean(0), posinf=0, neginf=0)
                for key in {*cancelled, (1, 1)}.intersection(sampled)
            }
            q += sum(entries.get(key, 0.0) for key in cancelled) / 2
            for end, step in ((0, 1), (-1, -1)) if len(q) > _EXTRAPOLATED else ():
                near, far = end + step, end + 2 * step  # one side alone would spoil q′
                ratio = np.divide(*np.diff(self._knots[[end, near, far]]))
                q[end] = q[near] + ratio * (q[near] - q[far])
            diffusion = np.abs(entries.get((1, 1), q))
            for side, robin in ends.items():
                self._meet_end(q, diffusion, -x.sides.index(side), robin, no_dirichlet)
        self._values, self.is_zero = q, not q.any()

    def on(self, rows: Array) -> tuple[Interval, Array]:
        """The range of q, and q′, on the tiles `rows` (k,) along x; each (k, tiles across)."""
        low, high = self._x
        piece = np.searchsorted(self._knots, low[rows]).clip(1, len(self._knots) - 1) - 1
        slope = np.diff(self._values[np.stack([piece, piece + 1])], axis=0)[0]
        slope /= np.diff(self._knots)[piece, None]
        first, last = (
            self._values[piece] + slope * (x[rows] - self._knots[piece])[:, None]
            for x in (low, high)
        )
        if low is high:
            return exactly(first), slope
        return (np.minimum(first, last), np.maximum(first, last)), slope

    def _meet_end(
        self, q: Array, diffusion: Array, end: int, robin: Array, no_dirichlet: bool
    ) -> None:
        outward, distance = (1.0 if end else -1.0), np.abs(self._knots - self._knots[end])
        length, typical = distance.max(), float(np.median(diffusion[end]))
        surplus = robin + outward * q[end]
        if no_dirichlet:  # nothing else may hold the level, so spread the surplus along x
            q -= outward * np.outer(1 - distance / length, surplus.clip(0, typical / length))
        deficit = np.maximum(-surplus, 0.0)
        if deficit.any():  # this reach balances the cost of q′ against that of q²
            reach = max(min(length, typical / deficit.max()), np.sort(distance)[1])
            q += outward * np.outer(np.maximum(1 - distance / reach, 0.0), deficit)
        q[end] = outward * np.maximum(outward * q[end], -robin)


def cancellations(tiling: Tiling) -> list[list[Entry]]:
    """Choices of the terms in v·v_x to cancel, the likeliest first.

    Advection should go. So should the derivative of a diffusivity k(p) where log k is nearly
    linear, as in soils, since that term is then a multiple of the flux, free of divergence.
    """
    derivatives = tiling.domain.derivatives
    every = [key for key in ((0, 1), (1, 0)) if key in derivatives.entries]
    slopes = derivatives.state[1:]
    advective = [
        k for k in every if k == (0, 1) or derivatives.entries[k].variables.isdisjoint(slopes)
    ]
    return [list(each) for each in dict.fromkeys(map(tuple, (advective, every, [])))]
