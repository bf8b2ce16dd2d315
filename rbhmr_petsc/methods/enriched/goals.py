"""How accurate the enriched solution must be, and how many of its modes to deliver.

Enrichment goes well past the accuracy asked for, and compression gives the surplus back. The
delivered error is then mostly truncation error, which is known exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...bases.compression import Compression
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion

NEGLIGIBLE = 1e-11  # a relative error that the full solver's own is near
# The enriched solution's error over the delivered one's. The two add in squares, so the
# estimate is sharp even where the indicator is off by a factor of 2.
_OF_TOLERANCE, _OF_TRUNCATION, _OF_GIVEN_MODES, _OF_DISTANCE = 1 / 5, 1 / 2, 1 / 6, 1 / 3
_SAFETY = 0.95  # the seminorm itself is known only to within the error


class Goal(Protocol):
    """All errors are absolute, in H¹, and `seminorm` is the solution's."""

    def limit(self, seminorm: float) -> float:
        """The error of the enriched solution above which the method has failed."""

    def target(self, compression: Compression, seminorm: float) -> float:
        """The error that also makes the estimate for the delivered solution sharp."""


@dataclass(frozen=True)
class Tolerance:
    """A relative error of at most `tol`, with few modes."""

    tol: float

    def limit(self, seminorm: float) -> float:
        return _OF_TOLERANCE * self.tol * seminorm

    def target(self, compression: Compression, seminorm: float) -> float:
        truncation = compression.errors[self.count(compression, seminorm, self.limit(seminorm))]
        return min(self.limit(seminorm), max(_OF_TRUNCATION * truncation, NEGLIGIBLE * seminorm))

    def count(self, compression: Compression, seminorm: float, error: float) -> int:
        """The fewest modes, or one more where that lets the bound meet the tolerance too."""
        fewest = compression.count_for(max(_SAFETY * self.tol * seminorm - error, 0.0))
        roomy = compression.count_for(self.tol * seminorm / 2)
        chosen = roomy if roomy == fewest + 1 else fewest
        return max(chosen, min(compression.expansion.mode_count, 1))


@dataclass(frozen=True)
class ModeCount:
    """The best `modes` modes."""

    modes: int

    def limit(self, seminorm: float) -> float:
        return seminorm

    def target(self, compression: Compression, seminorm: float) -> float:
        truncation = compression.errors[self.count(compression, seminorm, 0.0)]
        return max(_OF_GIVEN_MODES * truncation, NEGLIGIBLE * seminorm)

    def count(self, compression: Compression, seminorm: float, error: float) -> int:
        return max(min(self.modes, compression.expansion.mode_count), compression.least)


@dataclass(frozen=True)
class Within:
    """A relative error of about `tol`, with any number of modes."""

    tol: float

    def limit(self, seminorm: float) -> float:
        return self.tol * seminorm

    def target(self, compression: Compression, seminorm: float) -> float:
        return max(self.tol, NEGLIGIBLE) * seminorm


@dataclass(frozen=True)
class Preliminary:
    """On a coarser mesh than the last: `slack` times the error that the `goal` wants."""

    goal: Goal
    slack: float

    def limit(self, seminorm: float) -> float:
        return np.inf

    def target(self, compression: Compression, seminorm: float) -> float:
        return self.slack * self.goal.target(compression, seminorm)


@dataclass(frozen=True, eq=False)
class Measuring:
    """Enough accuracy to tell the error of another `approximation`."""

    discretisation: Discretisation
    approximation: Expansion

    def limit(self, seminorm: float) -> float:
        return seminorm

    def target(self, compression: Compression, seminorm: float) -> float:
        distance = h1_seminorm(self.discretisation, compression.expansion - self.approximation)
        return max(_OF_DISTANCE * distance, NEGLIGIBLE * seminorm)
