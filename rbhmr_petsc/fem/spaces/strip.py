"""The part of the x-axis that one rank works on."""

from __future__ import annotations

from ...ranges import shifted
from ...runtime.team import Team
from .line import Line


class Strip:
    """A rank's `share` of the cells. It owns their free nodes, but for the first cell's first.

    Neighbours both compute the cell after a share, so assembly needs no messages.

    unknowns   the `count` nodes owned, counted among the free ones
    cells      the cells that touch them, and `nodes` all their nodes, along the whole axis
    owned      where the nodes owned lie in an array over `nodes`
    """

    def __init__(self, team: Team, x: Line) -> None:
        self.share = share = team.share(x.cells)
        mine = x.owned_nodes(share)
        self.count, self.unknowns = mine.stop - mine.start, shifted(mine, x.free)
        self.cells = slice(share.start, min(share.stop + 1, x.cells) if self.count else share.start)
        self.nodes = x.nodes_of(self.cells)
        self.owned = shifted(mine, self.nodes) if self.count else slice(0, 0)
