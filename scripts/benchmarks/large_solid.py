"""A solve with 160 million unknowns, beside one with a tenth of the cells along x or across."""

from __future__ import annotations

from argparse import Namespace
from statistics import median

from launcher import Launcher, print_row, spread

PROBLEM, OPTIONS = "duct-sources", ("--degree", "2", "--tol", "1e-3", "--no-bound")
# Every count is a multiple of 5 across and of 20 along x, so the mesh follows the sources' edges.
MESHES = "2000x100x100", "200x100x100", "2000x25x40"


def large_solid(launcher: Launcher, arguments: Namespace) -> None:
    """The memory is the sum of the ranks' peaks."""
    print_row(
        "mesh",
        "unknowns",
        "modes",
        "seconds",
        "the largest over this",
        "memory, MB",
        "the largest over this",
        header=True,
    )
    largest: list[float] = []
    for mesh in MESHES:
        runs = [
            launcher.solver(arguments.ranks[0], PROBLEM, mesh, *OPTIONS)
            for _ in range(arguments.repeats)
        ]
        figures = [run.seconds for run in runs], [run.report["peak_memory_mb"] for run in runs]
        largest = largest or [median(each) for each in figures]
        cells = [
            cell
            for each, most in zip(figures, largest, strict=True)
            for cell in (spread(each), f"{most / median(each):.1f}")
        ]
        print_row(mesh, f"{runs[0].report['unknowns']:,}", runs[0].report["modes"], *cells)
