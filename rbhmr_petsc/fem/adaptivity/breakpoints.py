"""The Gauss points along x at the data's breaks, which a few even slices could step over."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...ranges import evenly, some
from ..forms.discretisation import Discretisation
from .survey.hidden import SAMPLES, samples
from .survey.survey import FIRST_CELLS, grid, survey

MOST_BREAKPOINTS = 256  # that get a slice: a POD's cost grows with the square of the slices


def breakpoints(discretisation: Discretisation) -> Array:
    """Indices of the x Gauss points on both sides of each line and each feature of the survey."""
    found = survey(discretisation.form.written)
    peaks = [each["x"][1] for each in found.features if "x" in each]
    return rows_beside(discretisation, np.r_[found.lines["x"][1:-1], peaks])


def first_slices(discretisation: Discretisation, found: Array) -> Array:
    """The x Gauss points (k,) at which hyper-reduction starts to look, given the breakpoints."""
    form, rows = discretisation.form, discretisation.shape[0]
    slices = np.union1d(evenly(SAMPLES * FIRST_CELLS["x"], rows), some(found, MOST_BREAKPOINTS))
    data = survey(form.written)
    if len(found) and data.mixed:
        # What the survey's own samples saw, where its grid is finer, was not listed as a feature.
        seen = rows_beside(discretisation, samples(grid(data.lines, data.features)[0]["x"]))
        return np.union1d(slices, some(seen[::2], MOST_BREAKPOINTS))
    return slices


def rows_beside(discretisation: Discretisation, fractions: Array) -> Array:
    """The indices of the x Gauss points on both sides of these fractions of the length."""
    x = discretisation.x
    after = np.searchsorted(x.points, x.start + x.length * fractions)
    return np.unique(np.clip([after - 1, after], 0, len(x.points) - 1))
