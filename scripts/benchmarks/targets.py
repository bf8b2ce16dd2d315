"""The headline ratios. Each is of medians within this one run, with both sides taking turns."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

from accuracy import contest
from compare import faster_multigrid, require_agreement
from launcher import Launcher, print_row, spread

DUCT_ACCURACY = 1.5e-3
# `scripts/benchmark accuracy --problem duct-sources` repeats the search for this, which is long.
DUCT_PEER = "3:80x20x20"
SHOWCASE = ("three-sources", "3200x1600")
SCALING = {
    "ranks-2d": ("three-sources", "6400x3200"),
    "ranks-3d": ("duct-sources", "400x40x40", "--degree", "2", "--tol", "1e-3"),
}
SWEEP = ("three-sources", "1600x800", "c0=0.075:0.15:20")

Row = tuple[str, list[float], list[float]]  # what; the seconds above the line, and below it


def targets(launcher: Launcher, arguments: Namespace) -> None:
    """A row that fails is reported, and the others still run."""
    print_row("what", "seconds", "over seconds", "ratio", header=True)
    failed = []
    for name in arguments.rows:
        try:
            for what, above, below in ROWS[name](launcher, arguments):
                ratio = median(above) / median(below)
                print_row(what, spread(above), spread(below), spread([ratio]))
        except RuntimeError as error:
            print(f"{name}: {error}", file=sys.stderr)
            failed.append(name)
    if failed:
        raise RuntimeError(f"these rows failed: {', '.join(failed)}")


def _in_turns(arguments: Namespace, *jobs: Callable[[], Any]) -> list[tuple[Any, ...]]:
    return list(zip(*([job() for job in jobs] for _ in range(arguments.repeats)), strict=True))


def _seconds(runs: tuple[Any, ...]) -> list[float]:
    return [run.seconds for run in runs]


def _duct(launcher: Launcher, arguments: Namespace, rival: str) -> Iterator[Row]:
    with contest(launcher, arguments, "duct-sources", DUCT_ACCURACY) as race:
        job = {
            "DOLFINx": partial(race.peer, (arguments.peer or [DUCT_PEER])[0], DUCT_ACCURACY),
            "`--method reference`": partial(race.ours, DUCT_ACCURACY, "--method", "reference"),
        }[rival]
        theirs, ours = _in_turns(arguments, job, partial(race.ours, DUCT_ACCURACY))
    told = [f"{runs[0].choice}, true error {runs[0].error:.1e}" for runs in (theirs, ours)]
    what = f"`duct-sources` at {DUCT_ACCURACY:.1e}: {rival} ({told[0]}) over ours ({told[1]})"
    yield what, _seconds(theirs), _seconds(ours)


def _showcase(launcher: Launcher, arguments: Namespace) -> Iterator[Row]:
    ranks = arguments.ranks[0]
    multigrid = faster_multigrid(launcher, ranks, *SHOWCASE)
    theirs, ours = _in_turns(
        arguments,
        partial(launcher.script, ranks, "dolfinx_peer.py", *SHOWCASE, multigrid),
        partial(launcher.solver, ranks, *SHOWCASE),
    )
    require_agreement({"enriched": ours[0], "dolfinx": theirs[0]})
    state = "certified" if ours[0].report["error"]["certified"] else "NOT CERTIFIED"
    what = f"`{SHOWCASE[0]}` at {SHOWCASE[1]}: DOLFINx ({multigrid}) over ours, {state}"
    yield what, _seconds(theirs), _seconds(ours)
    yield "the same as whole processes", *([run.whole for run in runs] for runs in (theirs, ours))


def _ranks(launcher: Launcher, arguments: Namespace, job: tuple[str, ...]) -> Iterator[Row]:
    one, two = _in_turns(arguments, *(partial(launcher.solver, n, *job) for n in (1, 2)))
    yield f"`{job[0]}` at {' '.join(job[1:])}: 1 rank over 2", _seconds(one), _seconds(two)


def _sweep(launcher: Launcher, arguments: Namespace) -> Iterator[Row]:
    job = partial(launcher.script, arguments.ranks[0], "sweep_job.py", *SWEEP)
    [runs] = _in_turns(arguments, job)
    shared, separate = ([run.report[way] for run in runs] for way in ("shared", "separate"))
    yield f"a sweep of {SWEEP[2]} at {SWEEP[1]} over separate solves", shared, separate


ROWS: dict[str, Callable[[Launcher, Namespace], Iterator[Row]]] = {
    "duct": partial(_duct, rival="DOLFINx"),
    "duct-reference": partial(_duct, rival="`--method reference`"),
    "showcase": _showcase,
    **{name: partial(_ranks, job=job) for name, job in SCALING.items()},
    "sweep": _sweep,
}
