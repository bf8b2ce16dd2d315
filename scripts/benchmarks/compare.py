"""The three methods and DOLFINx, side by side."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from collections import defaultdict
from contextlib import suppress
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from statistics import median

from launcher import Launcher, Run, print_row, spread
from peers import counts

SOLVERS = ["enriched", "published", "reference", "dolfinx"]
TOLERANCE = 1e-4
TRIAL_CELLS = 300_000


def compare(launcher: Launcher, arguments: Namespace) -> None:
    """The solvers take turns, so that a slow spell of the machine hits all alike."""
    solvers = list(arguments.solvers)
    if "dolfinx" in solvers and find_spec("dolfinx") is None:
        print("DOLFINx is left out: it is not installed (python3-dolfinx).", file=sys.stderr)
        solvers.remove("dolfinx")
    print_row(
        "mesh",
        "ranks",
        "solver",
        "solve, s",
        "process, s",
        "memory, MB",
        "speed-up over DOLFINx",
        "over the reference",
        header=True,
    )
    curves = defaultdict(list)
    for ranks, mesh in product(arguments.ranks, arguments.meshes):
        job = (ranks, arguments.problem, mesh)
        multigrid = faster_multigrid(launcher, *job) if "dolfinx" in solvers else ""
        runs = defaultdict(list)
        for _, solver in product(range(arguments.repeats), solvers):
            runs[solver].append(
                launcher.script(ranks, "dolfinx_peer.py", *job[1:], multigrid)
                if solver == "dolfinx"
                else launcher.solver(*job, "--method", solver)
            )
        require_agreement({solver: each[0] for solver, each in runs.items()})
        seconds = {solver: median(run.seconds for run in each) for solver, each in runs.items()}
        for solver, each in runs.items():
            curves[solver, ranks].append((math.prod(counts(mesh)), seconds[solver]))
            print_row(
                mesh,
                ranks,
                f"DOLFINx, {multigrid}" if solver == "dolfinx" else solver,
                spread(run.seconds for run in each),
                spread(run.whole for run in each),
                spread(run.report["peak_memory_mb"] for run in each),
                *(
                    spread([seconds[rival] / seconds[solver]]) if rival in seconds else ""
                    for rival in ("dolfinx", "reference")
                ),
            )
    if arguments.plot:
        _plot(curves, arguments.problem, arguments.plot)


def faster_multigrid(launcher: Launcher, ranks: int, problem: str, mesh: str) -> str:
    """BoomerAMG or GAMG, by a trial on a moderate mesh, which also compiles the forms."""
    shrink = min(1, math.sqrt(TRIAL_CELLS / math.prod(counts(mesh))))
    trial, seconds = "x".join(str(math.ceil(count * shrink)) for count in counts(mesh)), {}
    for name in ("hypre", "gamg"):
        with suppress(RuntimeError):
            seconds[name] = launcher.script(ranks, "dolfinx_peer.py", problem, trial, name).seconds
    if not seconds:
        raise RuntimeError("DOLFINx does not solve this problem; leave it out with --solvers")
    return min(seconds, key=seconds.__getitem__)


def require_agreement(runs: dict[str, Run]) -> None:
    """Seminorms may differ by the solvers' errors, and no more."""
    *others, last = runs.values()
    for name, run in zip(runs, others, strict=False):
        allowed = sum(
            max(TOLERANCE, 2 * each.report.get("error", {}).get("estimate_rel", 0))
            for each in (run, last)
        )
        if not math.isclose(run.report["h1_seminorm"], last.report["h1_seminorm"], rel_tol=allowed):
            raise RuntimeError(f"the answer of {name} disagrees with that of {[*runs][-1]}")


def _plot(curves: dict[tuple[str, int], list[tuple[int, float]]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for (solver, ranks), points in curves.items():
        name = "DOLFINx, Newton solve alone" if solver == "dolfinx" else solver
        axes.loglog(*zip(*points, strict=True), "o-", label=f"{name} ({ranks} ranks)")
    axes.set(xlabel="cells", ylabel="seconds", title=title)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
