"""How accurate the enriched solution must be, and how many of its modes to deliver.

Enrichment goes well past the accuracy asked for, and compression gives the surplus back. The
delivered error is then mostly truncation error, which is known exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...bases.compression import Compression
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion
from ...fem.norms import h1_seminorm

NEGLIGIBLE = 1e-11


class Goal(Protocol):
    """All errors are absolute, in H¹; `size` is the solution's seminorm."""

    def needed(self, size: float) -> float:
        """The error of the enriched solution above which the method has failed."""

    def wanted(self, compression: Compression, size: float) -> float:
        """The error that also makes the estimate for the delivered solution sharp."""


@dataclass(frozen=True)
class Tolerance:
    """A relative error of at most `tol`, with few modes."""

    tol: float

    def needed(self, size: float) -> float:
        return self.tol * size / 5

    def wanted(self, compression: Compression, size: float) -> float:
        truncation = compression.errors[self.count(compression, size, self.needed(size))]
        return min(self.needed(size), max(truncation / 2, NEGLIGIBLE * size))

    def count(self, compression: Compression, size: float, error: float) -> int:
        """The fewest modes, or one more where that lets the bound meet the tolerance too."""
        fewest = compression.count_for(max(0.95 * self.tol * size - error, 0.0))
        roomy = compression.count_for(self.tol * size / 2)
        chosen = roomy if roomy == fewest + 1 else fewest
        return max(chosen, min(compression.expansion.mode_count, 1))


@dataclass(frozen=True)
class ModeCount:
    """The best `modes` modes."""

    modes: int

    def needed(self, size: float) -> float:
        return size

    def wanted(self, compression: Compression, size: float) -> float:
        return max(compression.errors[self.count(compression, size, 0.0)] / 6, NEGLIGIBLE * size)

    def count(self, compression: Compression, size: float, error: float) -> int:
        return min(self.modes, compression.expansion.mode_count)


@dataclass(frozen=True)
class Preliminary:
    """On a coarser mesh than the last: `slack` times the error that the `goal` wants."""

    goal: Goal
    slack: float

    def needed(self, size: float) -> float:
        return np.inf

    def wanted(self, compression: Compression, size: float) -> float:
        return self.slack * self.goal.wanted(compression, size)


@dataclass(frozen=True, eq=False)
class Measuring:
    """Enough accuracy to tell the error of another `approximation`."""

    space: Discretisation
    approximation: Expansion

    def needed(self, size: float) -> float:
        return size

    def wanted(self, compression: Compression, size: float) -> float:
        distance = h1_seminorm(self.space, compression.expansion - self.approximation)
        return max(distance / 3, NEGLIGIBLE * size)
