"""A solution on one mesh, with what is known of its error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...bases.compression import Compression
from ...bounds.residual import Residual
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Rule
from ...fem.norms.physical import h1_seminorm, rounding_level
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from .frozen import FrozenModel
from .sketch import ErrorProfiles


@dataclass(frozen=True, eq=False)
class State:
    """The solution `p`. All ranks agree on its figures, which are absolute and in H¹.

    noise        the size of its rounding errors
    indicator    what the frozen model makes of its residual
    estimate     the likely error
    error        the cautious one, on which decisions rest
    effectivity  the error over the indicator, if a step has measured that
    history      the indicators before each of the steps on this mesh

    The full solver's states have no `profiles`. The `residual` is kept if it is exact.
    """

    discretisation: Discretisation
    p: Expansion
    compression: Compression
    seminorm: float
    noise: float
    indicator: float
    estimate: float
    error: float
    effectivity: float | None = None
    history: tuple[float, ...] = ()
    rule: Rule | None = None
    model: FrozenModel | None = None
    ellipticity: float = np.inf
    profiles: ErrorProfiles | None = None
    residual: Residual | None = None

    @property
    def gain(self) -> float | None:
        """The share of the indicator that the last step left."""
        return self.indicator / self.history[-1] if self.history and self.history[-1] else None

    @classmethod
    def of(cls, team: Team, discretisation: Discretisation, p: Expansion, error: float) -> State:
        """For a solution whose relative `error` is known."""
        sizes = h1_seminorm(discretisation, p), rounding_level(discretisation, p)
        (seminorm, noise), compression = team.broadcast(sizes), Compression(team, discretisation, p)
        error *= seminorm
        return cls(discretisation, p, compression, seminorm, noise, error, error, error)
