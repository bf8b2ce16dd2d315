"""How the default method's cost grows with the mesh, the ranks and the number of solves."""

from __future__ import annotations

from argparse import Namespace
from collections import defaultdict
from itertools import product
from statistics import median

from launcher import Launcher, print_row, spread


def scaling(launcher: Launcher, arguments: Namespace) -> None:
    """Times against the first mesh and number of ranks."""
    jobs, runs = list(product(arguments.meshes, arguments.ranks)), defaultdict(list)
    options = _options(arguments)
    for _, (mesh, ranks) in product(range(arguments.repeats), jobs):
        runs[mesh, ranks].append(launcher.solver(ranks, arguments.problem, mesh, *options))
    names = ("train", "solve", "bound")
    print_row("mesh", "ranks", "total, s", "against the first", *names, "memory, MB", header=True)
    first = median(run.seconds for run in runs[jobs[0]])
    for job, each in runs.items():
        print_row(
            *job,
            spread(run.seconds for run in each),
            f"{median(run.seconds for run in each) / first:.2f}",
            *(f"{median(run.report['seconds'][name] for run in each):.2f}" for name in names),
            spread(run.report["peak_memory_mb"] for run in each),
        )


def _options(arguments: Namespace) -> list[str]:
    return [*["--no-bound"] * arguments.no_bound, *arguments.options.split()]


def sweep(launcher: Launcher, arguments: Namespace) -> None:
    """The bound costs the same either way, so `--no-bound` gives the smaller ratio."""
    print_row("mesh", "ranks", "sweep, s", "separate solves, s", "ratio", header=True)
    for mesh, ranks in product(arguments.meshes, arguments.ranks):
        job = [arguments.problem, mesh, arguments.values, *["--no-bound"] * arguments.no_bound]
        runs = [
            launcher.script(ranks, "sweep_job.py", *job).report for _ in range(arguments.repeats)
        ]
        print_row(
            mesh,
            ranks,
            *(spread(run[key] for run in runs) for key in ("shared", "separate")),
            spread(run["shared"] / run["separate"] for run in runs),
        )


def phases(launcher: Launcher, arguments: Namespace) -> None:
    """Counts do not depend on the machine, so more ranks than cores is fine."""
    print_row(
        "mesh",
        "ranks",
        "phase",
        "points, millions",
        "collectives",
        "MB received",
        "peak array MB",
        "Krylov steps",
        header=True,
    )
    for mesh, ranks in product(arguments.meshes, arguments.ranks):
        job = [arguments.problem, "--mesh", mesh, *_options(arguments)]
        for phase, counts in launcher.script(ranks, "phases_job.py", *job).report.items():
            print_row(mesh, ranks, phase, *(spread([count]) if count else "" for count in counts))
