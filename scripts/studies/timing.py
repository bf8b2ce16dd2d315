"""The cost of the method against N_H, beside that of the Q1 solve."""

import time
from typing import Any

import numpy as np
from mpi4py import MPI

import rbhmr_petsc as rb

from .page import Page
from .setting import Extent

_RUNS: dict[str, dict[str, Any]] = {
    "published, --no-bound": {"method": "published", "modes": 12, "no_bound": True},
    "published, with Δ and the bound": {"method": "published", "modes": 12},
    "Q1 reference": {"method": "reference"},
}


def run_time(page: Page, extent: Extent) -> None:
    """Processor time on one rank, training included; other work on the machine hardly moves it."""
    problem, rows = rb.Problem.load("three-sources"), []
    (axes,) = page.panels(["three-sources, Q = 2, 12 modes"], "N_H", "processor seconds")
    for name, options in _RUNS.items():
        seconds = [_seconds(problem, cells, options) for cells in extent.timed]
        axes.loglog(extent.timed, seconds, "o-", label=name)
        order = np.polyfit(np.log(extent.timed), np.log(seconds), 1)[0]
        rows.append([name, *(f"{each:.2f}" for each in (*seconds, order))])
    axes.set_xticks(extent.timed, [str(cells) for cells in extent.timed])
    axes.set_xticks([], minor=True)
    page.table("Processor seconds by N_H", ["method", *extent.timed, "fitted order"], rows)


def _seconds(problem: rb.Problem, cells: int, options: dict[str, Any]) -> float:
    start = time.process_time()
    rb.solve(problem, mesh=(cells, cells // 2), comm=MPI.COMM_SELF, **options)
    return time.process_time() - start
