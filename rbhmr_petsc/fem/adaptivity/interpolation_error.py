"""The error of a fine mesh in one direction, from the solution alone.

On a cell the first Legendre term that the elements lack is set by the derivative of order K + 1,
which is the change of the derivative of order K from cell to cell.
"""

from __future__ import annotations

import numpy as np

from ...formulas.steepness import is_polynomial
from ..forms.discretisation import Discretisation
from ..forms.weak_form import STATE
from ..spaces.expansion import Expansion
from .cell_errors import lines_of, slope_series

_UNRELATED = 0.5  # of a last term's energy: with such a change to each neighbour, none tells more
_MOST_REACH = 1.5  # a cell's width over its step to a neighbour: a third as wide tells nothing
_SLOWEST_DECAY, _LINEAR_DECAY = 0.7, 0.5  # of the terms' energies; a lone term shows none


def interpolation_error(discretisation: Discretisation, p: Expansion, axis: int) -> float:
    """The H¹ error that is due to one of the mesh's lines, which has two cells or more.

    Each cell takes the smaller of its two changes, so that a kink on a mesh line, which the
    elements resolve, does not count. But one that only a law of p can cause has merely been drawn
    to that line. At degree 1 this is h‖p″‖/√12.
    """
    line, series = lines_of(discretisation)[axis], slope_series(discretisation, p, axis)
    degree, widths = line.degree, line.widths
    lag = 1 + (degree > 3)  # pairs of terms, where there are enough: every other one may vanish
    terms = series.terms(max(degree - 2 * lag, 0), degree)
    last, growth = terms[:, -1], (widths[1:] / widths[:-1]) ** (degree - 1)
    changes = np.sum((last[1:] - growth[:, None] * last[:-1]) ** 2, axis=1)
    steps = (widths[1:] + widths[:-1]) / 2
    sides = np.array([np.r_[np.inf, changes], np.r_[changes / growth**2, np.inf]])
    reach = widths / [np.r_[widths[0], steps], np.r_[steps, widths[-1]]]
    sides[reach > _MOST_REACH] = np.inf
    both, law = sides * reach**2, discretisation.form.written.jacobian.formulas[axis + 1, axis + 1]
    energies = both.min(axis=0)
    if line.name not in law.variables and not is_polynomial(law, STATE[0]):
        energies = np.where(np.isfinite(both).all(axis=0), both.mean(axis=0), energies)
    energies = np.nan_to_num(energies, posinf=0) / (4 * (4 * degree**2 - 1))
    # In a layer or at a singular point, only the cell's own terms show how slowly they fall.
    sizes = np.sum(terms**2, axis=2)
    own, before = sizes[:, -lag:].sum(axis=1), sizes[:, :-lag].sum(axis=1)
    decay = np.fmin(own / before, _SLOWEST_DECAY**lag) if degree > 1 else _LINEAR_DECAY
    alone = sides.min(axis=0) > _UNRELATED * sizes[:, -1]
    if degree == 1:  # a slope that passes through zero changes by its own size too, but is no peak
        alone &= own >= np.maximum(np.r_[0.0, own[:-1]], np.r_[own[1:], 0.0])
    energies = np.maximum(energies, alone * own * decay / (1 - decay))
    return float(np.sqrt(series.measure @ energies))
