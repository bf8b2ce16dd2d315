"""A reduced solution with what is known of its error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...bases.compression import Compression
from ...bounds.residual import Residual
from ...fem.forms.hyper_reduction import Rule
from ...fem.spaces.expansion import Expansion
from .frozen import FrozenModel
from .sketch import ErrorProfiles

_ATTAINED_CONTRAST = 1 / 1.5  # it is the worst case over all points, which no error attains in full
_LEAST_DROP = 1 / 4  # of the indicator: a smaller one is the sketch's own scatter
_STEP_SHARE = 1 / 3  # of the last step, which may remain while steps gain a factor of 4


@dataclass(frozen=True, eq=False)
class State:
    """A reduced solution with its H¹ `seminorm`, and its errors.

    `indicator` is what the frozen model makes of the residual, `estimate` the likely error, and
    `error` the cautious one on which decisions rest. The `residual` is kept if it is exact.
    """

    p: Expansion
    compression: Compression
    seminorm: float
    estimate: float
    error: float
    indicator: float = 0.0
    rule: Rule | None = None
    model: FrozenModel | None = None
    ellipticity: float = np.inf
    profiles: ErrorProfiles | None = None
    residual: Residual | None = None


def calibrated(
    indicator: float, contrast: float, amplification: float, last: tuple[float, float] | None
) -> tuple[float, float]:
    """The likely and the cautious error, where the frozen model gives the error `indicator`.

    `last` is the indicator before the last step, and the length of that step.
    """
    cautious = indicator * max(_ATTAINED_CONTRAST * contrast * amplification, 1.0)
    if last is None:
        return indicator, cautious
    # If errors are c times their indicators, the last step moved by at least c times the drop
    # in the indicator. And the step itself estimates the error before it.
    before, step = last
    drop = max(before - indicator, _LEAST_DROP * before)
    likely = min(indicator * max(1.0, step / drop), cautious)
    return likely, max(likely, min(cautious, max(indicator * contrast**0.5, _STEP_SHARE * step)))
