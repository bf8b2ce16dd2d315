"""What all rounds of the adaptive loop share: the task, and the shares of its accuracy."""

from __future__ import annotations

from dataclasses import dataclass

from ...arrays import Array
from ...runtime.team import Team
from ...solvers.transformed import Transform
from ..options import Options
from .corners import Jumps


@dataclass(frozen=True)
class Budget:
    """Shares of the accuracy. The mesh's and the modes' errors add in squares.

    mesh     the most that is accepted; the rest is a margin for the estimate's own error
    aim      of a refinement
    modes    what those that are dropped may add
    solve    what the iterations leave. A flow's error is linear in that, so it is small
    flows    accepted: in a singular corner the estimate shows only a quarter of their error
    outputs  the same, of an estimate that takes the richer solution to have `shown` a share
    """

    mesh: float = 0.75
    aim: float = 0.65
    modes: float = 0.3
    solve: float = 0.06
    flows: float = 0.2
    outputs: float = 0.4
    shown: float = 0.5


BUDGET = Budget()


@dataclass(frozen=True)
class Task:
    """`pinned` and `rough` are those of the `DataLines`. With `jumps`, the norm is that of L².

    An `exhaustive` solve tries every strategy, even where another mesh is the likelier cure.
    With a `transform`, all solves go through that.
    """

    team: Team
    options: Options
    accuracy: float
    pinned: list[Array]
    rough: bool
    jumps: Jumps | None = None
    exhaustive: bool = False
    transform: Transform | None = None
