"""The factor for Picard's steps, which no test of a single step can judge.

Where a law switches between Gauss points, the iterates go to and fro. Ever shorter steps then
settle on their mean, which is as good a solution as that mesh has.
"""

from __future__ import annotations

from typing import Any

from ..systems.system import System

_SLOWEST = 0.01  # the least gain of a step that is believed


class Relaxation:
    """Halves the `factor` whenever so many `steps` have gone less than half their length."""

    def __init__(self, system: System, steps: int = 4, least: float = 1 / 10) -> None:
        self._system, self._steps, self._least = system, steps, least
        self._earlier = system.vector()
        self.reset()

    def reset(self) -> None:
        """Forget the last solve."""
        self.factor, self._way, self._lengths = 0.5, 0.0, list[float]()

    @property
    def has_settled(self) -> bool:
        """Whether shorter steps would be of no use."""
        return self.factor < self._least

    @property
    def rest(self) -> float:
        """About the distance from the limit. Steps that hardly shrink may have far to go."""
        *earlier, length = self._lengths[-self._steps :]
        if self.has_settled or not length:
            return length
        rate = (length / earlier[0]) ** (1 / len(earlier)) if earlier else 1.0
        return length * max(self.factor / max(1 - rate, _SLOWEST), 1.0)

    def take(self, x: Any, length: float) -> float:
        """The factor for a step of this length from x."""
        if len(self._lengths) % self._steps == 0:
            self._earlier.axpy(-1.0, x)
            if 2 * self._system.h1_norm(self._earlier) < self._way:
                self.factor /= 2
            x.copy(self._earlier)
            self._way = 0.0
        self._lengths.append(length)
        self._way += self.factor * length
        return self.factor
