"""What a solve says about itself: progress, notes, and the cost of each phase."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PHASES = ("train", "solve", "bound", "reference", "output")


class Monitor:
    """One rank's record. Costs go to the innermost open phase, so they add up."""

    def __init__(self, progress: Callable[[str], None] | None = None) -> None:
        self.progress = progress or (lambda text: None)
        self.notes: list[str] = []
        self.seconds: dict[str, float] = defaultdict(float)
        self.messages: dict[str, int] = defaultdict(int)
        self.message_bytes: dict[str, int] = defaultdict(int)
        self.points: dict[str, int] = defaultdict(int)
        self.krylov_steps: dict[str, list[int]] = defaultdict(list)
        self._phase = ""
        self._since = time.perf_counter()

    def note(self, sentence: str) -> None:
        """Keep a sentence for the report and the summary."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def count_message(self, size: int) -> None:
        """Record one collective that delivered `size` bytes to this rank."""
        self.messages[self._phase] += 1
        self.message_bytes[self._phase] += size

    def count_points(self, count: int) -> None:
        """Record evaluations of the equation at `count` points."""
        self.points[self._phase] += count

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a block, as a PETSc log stage too."""
        from petsc4py import PETSc

        # -log_view needs the same stages in the same order on every rank.
        stage = {each: PETSc.Log.Stage(f"rbhmr {each}") for each in PHASES}[name]
        outer = self._switch(name)
        stage.push()
        try:
            yield
        finally:
            stage.pop()
            self._switch(outer)

    def _switch(self, name: str) -> str:
        now = time.perf_counter()
        self.seconds[self._phase] += now - self._since
        outer, self._phase, self._since = self._phase, name, now
        return outer
