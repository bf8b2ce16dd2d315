"""Time against the true error: our whole run, and a peer at its best uniform mesh and degree.

The peer is NGSolve in 2D and DOLFINx in 3D. The truth is a much tighter run of ours, which the
peer's own convergence towards it confirms.
"""

from __future__ import annotations

import math
import sys
import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import median

from launcher import Launcher, print_row, spread
from peers import counts
from true_error import peer_error, solution_error

import rbhmr_petsc as rb

TIGHTER = {2: 30, 3: 5}  # errors add in squares, so a truth 5 times better shifts them by 2%
DEGREES = {2: (8, 10, 6, 12, 4), 3: (4, 3, 5)}  # the likely winner first, to cut the rest short
CELLS = (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 192, 256)
SHAPES = (4, 2, 1, 0.5)  # a cell's height over its length
# A peer converges fast only on meshes that have lines on the jumps of the data.
ALIGNED = {
    "three-sources": [[f"{10 * k}x{25 * n}" for k in range(n, 10 * n)] for n in (1, 2, 3)],
    "duct-sources": [[f"{20 * k}x{5 * n}x{5 * n}" for n in (1, 2, 3, 4) for k in (n - 1, n) if k]],
}


@dataclass(frozen=True)
class Timing:
    """One solve. `choice` is its DEGREE:MESH."""

    choice: str
    seconds: float
    error: float


@dataclass(frozen=True)
class Contest:
    """One problem with its truth, and the solvers that are timed on it."""

    launcher: Launcher
    arguments: Namespace
    problem: str
    scratch: Path
    truth: rb.Solution

    @property
    def peer_name(self) -> str:
        """Who the peer is."""
        return "NGSolve" if len(self.truth.edges) == 2 else "DOLFINx"

    def ours(self, accuracy: float, *options: str) -> Timing:
        """Our whole run: every round, with training and the bound."""
        out = self.scratch / "ours"
        words = [self.problem, "--accuracy", str(accuracy), "--out", str(out), *options]
        run = self.launcher.command(self.arguments.ranks[0], *words)
        choice = f"{run.report['degree']}:{'x'.join(map(str, run.report['mesh']))}"
        return Timing(choice, run.seconds, solution_error(rb.load(out), self.truth))

    def peer(self, choice: str, accuracy: float) -> Timing:
        """The peer's solve, on as many cores as ours."""
        (degree, mesh), path = choice.split(":"), self.scratch / "peer.npz"
        job, cores = (self.problem, mesh, degree, str(accuracy)), self.arguments.ranks[0]
        if self.peer_name == "NGSolve":
            python = self.arguments.ngsolve
            run = self.launcher.threaded(python, "ngsolve_peer.py", *job, str(cores), str(path))
        else:
            run = self.launcher.script(cores, "dolfinx_box_peer.py", *job, "gamg", str(path))
        timing = Timing(choice, run.seconds, peer_error(path, int(degree), self.truth))
        print(
            f"{self.peer_name} {choice}: {timing.error:.1e}, {run.seconds:.2f} s", file=sys.stderr
        )
        return timing

    def best_peer(self, accuracy: float) -> Timing:
        """The peer's fastest solve that meets the accuracy, among `--peer` or by a search."""
        if self.arguments.peer:
            tried = [self.peer(choice, accuracy) for choice in self.arguments.peer]
        else:
            tried = []
            for degree, meshes in product(DEGREES[len(self.truth.edges)], self._families()):
                tried.extend(self._refinements(degree, meshes, accuracy, _fastest(tried, accuracy)))
        if (best := _fastest(tried, accuracy)) is None:
            raise RuntimeError(f"{self.peer_name} reaches {accuracy:g} on none of these meshes")
        return best

    def _refinements(
        self, degree: int, meshes: list[str], accuracy: float, best: Timing | None
    ) -> Iterator[Timing]:
        """Ever finer meshes, until one is good enough or is slower than the best so far."""
        needed = 0.0
        for mesh in meshes:
            if (cells := math.prod(counts(mesh))) < needed:
                continue
            yield (timing := self.peer(f"{degree}:{mesh}", accuracy))
            if timing.error <= accuracy or (best and timing.seconds > best.seconds):
                return
            # Skip the meshes that would not do even at order K + 2.
            order = (degree + 2) / len(self.truth.edges)
            needed = cells * (timing.error / accuracy) ** (1 / order)

    def _families(self) -> list[list[str]]:
        """Meshes that differ in size, for each shape of the cells."""
        if self.problem in ALIGNED:
            return ALIGNED[self.problem]
        lengths = [edges[-1] - edges[0] for edges in self.truth.edges]
        along, *across = (each / min(lengths) for each in lengths)
        return [
            [
                "x".join(str(math.ceil(n * each)) for each in (along, *(a / shape for a in across)))
                for n in CELLS
            ]
            for shape in SHAPES
        ]


@contextmanager
def contest(
    launcher: Launcher, arguments: Namespace, problem: str, tightest: float
) -> Iterator[Contest]:
    """A contest whose truth serves accuracies down to `tightest`."""
    dimension = rb.Problem.load(problem)._equation.geometry.dimension
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        out, accuracy = str(Path(scratch, "truth")), str(tightest / TIGHTER[dimension])
        words = [problem, "--accuracy", accuracy, "--no-bound", "--out", out]
        launcher.command(arguments.ranks[0], *words)
        yield Contest(launcher, arguments, problem, Path(scratch), rb.load(out))


def accuracy(launcher: Launcher, arguments: Namespace) -> None:
    """The search for the peer's mesh is not counted. The timed runs then take turns."""
    curves = defaultdict(list)
    with contest(launcher, arguments, arguments.problem, min(arguments.accuracies)) as race:
        print_row(
            "accuracy", "solver", "degree", "mesh", "true error", "seconds", "speed-up", header=True
        )
        for asked in arguments.accuracies:
            choice, runs = race.best_peer(asked).choice, defaultdict(list)
            for _ in range(arguments.repeats):
                runs[race.peer_name].append(race.peer(choice, asked))
                runs["rbhmr_petsc"].append(race.ours(asked))
            seconds = {name: median(run.seconds for run in each) for name, each in runs.items()}
            for name, each in runs.items():
                curves[name].append((each[0].error, seconds[name]))
                ratio = spread([seconds[race.peer_name] / seconds[name]])
                print_row(
                    f"{asked:.1e}",
                    name,
                    *each[0].choice.split(":"),
                    f"{each[0].error:.1e}",
                    spread(run.seconds for run in each),
                    "" if name == race.peer_name else ratio,
                )
    if arguments.plot:
        _plot(curves, arguments.problem, arguments.plot)


def _fastest(timings: list[Timing], accuracy: float) -> Timing | None:
    good = [each for each in timings if each.error <= accuracy]
    return min(good, key=lambda each: each.seconds, default=None)


def _plot(curves: dict[str, list[tuple[float, float]]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        what = "whole adaptive run" if name == "rbhmr_petsc" else "best uniform mesh and degree"
        axes.loglog(*zip(*points, strict=True), "o-", label=f"{name}, {what}")
    axes.set(xlabel="true relative H¹ error", ylabel="seconds", title=title)
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
