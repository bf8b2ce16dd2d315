"""The part of the x-axis that one rank works on."""

from __future__ import annotations

from ..runtime.team import Team
from .axis import Axis


class Strip:
    """A rank's share of the free x-nodes, with every cell that touches them.

    Neighbours both compute the cell between them, so assembly needs no messages.

    unknowns   the share, counted among the free nodes
    cells      the cells, and `nodes` their nodes, counted along the whole axis
    owned      where the share lies in an array over `nodes`
    """

    def __init__(self, team: Team, axis: Axis) -> None:
        self.unknowns = team.share(axis.free_count)
        self.count = self.unknowns.stop - self.unknowns.start
        first = axis.free.start + self.unknowns.start
        start = max(first - 1, 0)
        self.cells = slice(start, min(first + self.count, axis.cells) if self.count else start)
        self.nodes = slice(start, self.cells.stop + 1)
        self.owned = slice(first - start, first - start + self.count)
        self._at_end = {0: start == 0, -1: self.cells.stop == axis.cells}

    def touches(self, end: int) -> bool:
        """Whether the left (0) or right (−1) end of the axis is among `nodes`."""
        return self._at_end[end]
