"""How accurate the enriched solution must be, and how many of its modes to deliver.

Enrichment goes well past the accuracy asked for, and compression gives the surplus back. The
delivered error is then mostly truncation error, which is known exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ...bases.compression import Compression
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ..options import DEFAULT_TOL

NEGLIGIBLE = 1e-11  # a relative error that the full solver's own is near
MINOR = 0.3  # errors add in squares, so one of this share changes another by under 5%
_MARGIN = 1 / 5  # of the error allowed: the estimate holds even if the indicator is off by 3
_SAFETY = 0.95  # the seminorm itself is known only to within the error


class Goal(Protocol):
    """All errors are absolute and in H¹, and `seminorm` is the solution's."""

    def limit(self, seminorm: float) -> float:
        """The error of the enriched solution above which the method has failed."""

    def target(self, compression: Compression, seminorm: float) -> float:
        """The error that also makes the estimate for the delivered solution sharp."""


@dataclass(frozen=True)
class Tolerance:
    """A relative error of at most `tol`, with few modes."""

    tol: float

    def limit(self, seminorm: float) -> float:
        return _MARGIN * self.tol * seminorm

    def target(self, compression: Compression, seminorm: float) -> float:
        truncation = compression.errors[self.count(compression, seminorm, self.limit(seminorm))]
        return min(self.limit(seminorm), max(truncation / 2, NEGLIGIBLE * seminorm))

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
        return max(_MARGIN * truncation, NEGLIGIBLE * seminorm)

    def count(self, compression: Compression, seminorm: float, error: float) -> int:
        return max(min(self.modes, compression.expansion.mode_count), compression.least)


@dataclass(frozen=True, eq=False)
class Measuring:
    """Enough accuracy to tell the error of another `approximation` on a `discretisation`."""

    discretisation: Discretisation
    approximation: Expansion

    def limit(self, seminorm: float) -> float:
        return seminorm

    def target(self, compression: Compression, seminorm: float) -> float:
        if compression.expansion.spaces != (self.discretisation.x, self.discretisation.section):
            return Tolerance(DEFAULT_TOL).limit(seminorm)  # on a coarser mesh it shows nothing
        return max(MINOR * self.distance(compression.expansion), NEGLIGIBLE * seminorm)

    def distance(self, p: Expansion) -> float:
        """From the approximation."""
        return h1_seminorm(self.discretisation, p - self.approximation)
