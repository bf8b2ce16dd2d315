"""The headline ratios. Each is of medians within this one run, with both sides taking turns."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

from accuracy import contest
from compare import faster_multigrid, require_agreement
from launcher import Launcher, print_row, spread


@dataclass(frozen=True)
class Sizes:
    """What the rows solve."""

    duct_accuracy: float = 1.5e-3
    # `scripts/benchmark accuracy --problem duct-sources` repeats the long search for this.
    duct_peer: str = "3:80x20x20"
    showcase: str = "3200x1600"
    plane: str = "6400x3200"
    volume: str = "400x40x40"
    sweep: tuple[str, str] = ("1600x800", "c0=0.075:0.15:20")


SMALL = Sizes(5e-2, "2:20x5x5", "200x100", "400x200", "20x5x5", ("100x50", "c0=0.075:0.15:3"))

# What; the seconds above the line, and below it; the ratio aimed at.
Row = tuple[str, list[float], list[float], str]


def targets(launcher: Launcher, arguments: Namespace) -> None:
    """A row that fails is reported, and the others still run."""
    print_row("what", "seconds", "over seconds", "ratio", "target", header=True)
    failed, sizes = [], SMALL if arguments.small else Sizes()
    for name in arguments.rows:
        try:
            for what, above, below, target in ROWS[name](launcher, arguments, sizes):
                ratio = spread([median(above) / median(below)])
                print_row(what, spread(above), spread(below), ratio, target)
        except RuntimeError as error:
            print(f"{name}: {error}", file=sys.stderr)
            failed.append(name)
    if failed:
        raise RuntimeError(f"these rows failed: {', '.join(failed)}")


def _in_turns(arguments: Namespace, *jobs: Callable[[], Any]) -> list[tuple[Any, ...]]:
    return list(zip(*([job() for job in jobs] for _ in range(arguments.repeats)), strict=True))


def _seconds(runs: tuple[Any, ...]) -> list[float]:
    return [run.seconds for run in runs]


def _duct(launcher: Launcher, arguments: Namespace, sizes: Sizes, own: bool) -> Iterator[Row]:
    accuracy, choice = sizes.duct_accuracy, (arguments.peer or [sizes.duct_peer])[0]
    with contest(launcher, arguments, "duct-sources", accuracy) as race:
        reduced = partial(race.ours, accuracy)
        full = partial(reduced, "--method", "reference")
        theirs, ours = _in_turns(
            arguments, full if own else partial(race.peer, choice, accuracy), reduced
        )
    told = [f"{runs[0].choice}, true error {runs[0].error:.1e}" for runs in (theirs, ours)]
    rival = "`--method reference`" if own else "DOLFINx"
    what = f"`duct-sources` at {accuracy:.1e}: {rival} ({told[0]}) over ours ({told[1]})"
    yield what, _seconds(theirs), _seconds(ours), "" if own else "≥ 30"


def _showcase(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    ranks, job = arguments.ranks[0], ("three-sources", sizes.showcase)
    multigrid = faster_multigrid(launcher, ranks, *job)
    theirs, ours = _in_turns(
        arguments,
        partial(launcher.script, ranks, "dolfinx_peer.py", *job, multigrid),
        partial(launcher.solver, ranks, *job),
    )
    require_agreement({"enriched": ours[0], "dolfinx": theirs[0]})
    state = "certified" if ours[0].report["error"]["certified"] else "NOT CERTIFIED"
    what = f"`{job[0]}` at {job[1]}: DOLFINx ({multigrid}) over ours, {state}"
    yield what, _seconds(theirs), _seconds(ours), "≥ 40"
    above, below = ([run.whole for run in runs] for runs in (theirs, ours))
    yield "the same as whole processes", above, below, "≥ 22"


def _ranks(launcher: Launcher, arguments: Namespace, sizes: Sizes, volume: bool) -> Iterator[Row]:
    job = ["three-sources", sizes.plane]
    if volume:
        job = ["duct-sources", sizes.volume, "--degree", "2", "--tol", "1e-3"]
    one, two = _in_turns(arguments, *(partial(launcher.solver, n, *job) for n in (1, 2)))
    what = f"`{job[0]}` at {' '.join(job[1:])}: 1 rank over 2"
    yield what, _seconds(one), _seconds(two), "≥ 1.7"


def _sweep(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    mesh, values = sizes.sweep
    job = partial(
        launcher.script, arguments.ranks[0], "sweep_job.py", "three-sources", mesh, values
    )
    names = f"a sweep of {values} at {mesh} over separate solves", "the same with `--no-bound`"
    for what, runs in zip(
        names, _in_turns(arguments, job, partial(job, "--no-bound")), strict=True
    ):
        shared, separate = ([run.report[way] for run in runs] for way in ("shared", "separate"))
        yield what, shared, separate, "≤ 0.4"


ROWS: dict[str, Callable[[Launcher, Namespace, Sizes], Iterator[Row]]] = {
    "duct": partial(_duct, own=False),
    "duct-reference": partial(_duct, own=True),
    "showcase": _showcase,
    "ranks-2d": partial(_ranks, volume=False),
    "ranks-3d": partial(_ranks, volume=True),
    "sweep": _sweep,
}
