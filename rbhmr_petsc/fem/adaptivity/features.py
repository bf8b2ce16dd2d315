"""The Gauss points in the narrow features of the data, for hyper-reduction to look at."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ..forms.discretisation import Discretisation
from .breakpoints import MOST_BREAKPOINTS, breakpoints, rows_beside
from .survey.survey import survey


@dataclass(frozen=True, eq=False)
class Features:
    """The `rows` along x of Gauss points in features, and the domain's `columns` across.

    `unsearched` names data that may hide more.
    """

    rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    columns: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    unsearched: str | None = None


def features(discretisation: Discretisation) -> Features:
    """Those of the survey's that lie in only some slices, and in only a part of each."""
    found, across = survey(discretisation.form.written), discretisation.section.variables
    mixed = [each for each in found.features if {"x"} < each.keys()]
    columns = [
        np.argmin(sum((across[axis] - at[1]) ** 2 for axis, at in each.items() if axis != "x"))
        for each in mixed
    ]
    rows = rows_beside(discretisation, np.array([each["x"][1] for each in mixed]))
    unsearched = found.unsearched
    if len(breaks := breakpoints(discretisation)) > MOST_BREAKPOINTS:  # not all get a slice
        rows = np.union1d(rows, breaks)
        if len(found.lines["x"]) > MOST_BREAKPOINTS + 1:
            unsearched = unsearched or f"data with more than {MOST_BREAKPOINTS} layers in x"
    return Features(rows, np.unique(np.array(columns, dtype=int)), unsearched)
