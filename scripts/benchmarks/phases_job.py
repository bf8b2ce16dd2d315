"""Prints the busiest rank's counts for each phase of a solve: PROBLEM [OPTIONS]."""

import json
import pickle
import sys
import tracemalloc
from collections import defaultdict
from typing import Any

from mpi4py import MPI

from rbhmr_petsc.cli.arguments import SOLVE_OPTIONS, parse
from rbhmr_petsc.jobs.single import prepare
from rbhmr_petsc.methods.driver import run
from rbhmr_petsc.runtime.monitor import Monitor
from rbhmr_petsc.runtime.team import Team

SYSTEMS = {"train": "", "solve": "reduced", "bound": "", "reference": "full"}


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


class CountingTeam(Team):
    """Also counts the bytes of Python objects, which a solve has no time to measure."""

    def broadcast(self, value: Any) -> Any:
        return self._counted(super().broadcast(value))

    def gather(self, value: Any) -> Any:
        return self._counted(super().gather(value))

    def _counted(self, received: Any) -> Any:
        if self.size > 1:
            self.monitor.count_message(len(pickle.dumps(received)))
        return received


def main() -> None:
    given, monitor = parse(sys.argv[1:]), MemoryMonitor()
    team = CountingTeam(MPI.COMM_WORLD, monitor=monitor)
    job = prepare(team, given.problem, out=None, **{k: getattr(given, k) for k in SOLVE_OPTIONS})
    tracemalloc.start()
    run(team, job.problem, job.options)
    counts = {
        phase: [
            monitor.points[phase] / 1e6,
            monitor.messages[phase],
            monitor.message_bytes[phase] / 1e6,
            monitor.peaks[phase] / 1e6,
            max(monitor.krylov_steps[system], default=0),
        ]
        for phase, system in SYSTEMS.items()
        if phase != "reference" or given.compare
    }
    busiest = {phase: team.max(each).tolist() for phase, each in counts.items()}
    if team.rank == 0:
        print(json.dumps(busiest))


if __name__ == "__main__":
    main()
