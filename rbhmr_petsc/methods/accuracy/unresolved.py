"""Features of the data that the last mesh still misses, though the estimate is met."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...fem.adaptivity.cell_errors import lines_of
from ...fem.adaptivity.survey.hidden import SAMPLES, Feature
from ...fem.adaptivity.survey.survey import features_on, survey
from ...fem.adaptivity.towards import sizes_at
from ...fem.forms.discretisation import Discretisation
from .corners import described


def unresolved(discretisation: Discretisation) -> str | None:
    """Why the estimate cannot be trusted, if the first mesh could not take in the whole survey."""
    form, section = discretisation.form.written, discretisation.section
    found = survey(form, sample_functions=True)
    features: Iterable[Feature] = () if section.lines else found.features
    if found.is_cut_short and section.lines:
        features = features_on(form, {each.name: each.edges for each in lines_of(discretisation)})
    scales = np.array([discretisation.x.length, *[1.0] * section.dimension])
    for feature in features:
        start, peak, stop = (
            np.transpose([feature.get(axis, [0, 0.5, 1]) for axis in form.axes]) * scales
        )
        peak[0] += discretisation.x.start
        # A feature no wider than the richer space's spacing of Gauss points may lie between them.
        spacing = sizes_at(discretisation, peak) / (discretisation.degree + SAMPLES - 1)
        if (stop - start < spacing).any() and section.contains(peak[1:]):
            place = described(discretisation, dict(zip(form.axes, peak, strict=True)))
            return (
                "the data have more narrow features than a mesh can hold, such as one near "
                f"{place}; use coarser data"
            )
    return None
