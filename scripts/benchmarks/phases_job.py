"""Prints the busiest rank's counts for each phase of a solve with --compare: PROBLEM NXxNY."""

import json
import sys
import tracemalloc
from collections import defaultdict

from mpi4py import MPI

import rbhmr_petsc as rb
from rbhmr_petsc.methods.driver import run
from rbhmr_petsc.methods.options import Options
from rbhmr_petsc.runtime.monitor import Monitor
from rbhmr_petsc.runtime.team import Team

SYSTEMS = {"train": "", "solve": "reduced", "bound": "", "reference": "Q1"}


class MemoryMonitor(Monitor):
    """Also keeps each phase's peak of NumPy arrays; PETSc's own memory is not traced."""

    def __init__(self) -> None:
        super().__init__()
        self.peaks: dict[str, int] = defaultdict(int)

    def _switch(self, name: str) -> str:
        ended = super()._switch(name)
        self.peaks[ended] = max(self.peaks[ended], tracemalloc.get_traced_memory()[1])
        tracemalloc.reset_peak()
        return ended


def main(name: str, mesh: str) -> None:
    problem, monitor = rb.Problem.load(name), MemoryMonitor()
    team = Team(MPI.COMM_WORLD, monitor=monitor)
    tracemalloc.start()
    run(team, problem, Options(mesh=mesh, compare=True))
    counts = {
        phase: [
            monitor.points[phase] / 1e6, monitor.messages[phase],
            monitor.message_bytes[phase] / 1e6,
            monitor.peaks[phase] / 1e6, max(monitor.krylov_steps[system], default=0),
        ]
        for phase, system in SYSTEMS.items()
    }  # fmt: skip
    busiest = {phase: team.max(each).tolist() for phase, each in counts.items()}
    if team.rank == 0:
        print(json.dumps(busiest))


if __name__ == "__main__":
    main(*sys.argv[1:])
