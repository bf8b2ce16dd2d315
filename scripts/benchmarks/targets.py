"""The headline ratios against DOLFINx, between ranks, and of a sweep."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

from accuracy import contest
from compare import faster_multigrid, require_agreement
from launcher import Launcher
from ratios import Row, Rows, Sizes, in_turns, seconds


def _duct(launcher: Launcher, arguments: Namespace, sizes: Sizes, own: bool) -> Iterator[Row]:
    accuracy, choice = sizes.duct_accuracy, (arguments.peer or [sizes.duct_peer])[0]
    with contest(launcher, arguments, "duct-sources", accuracy) as race:
        reduced = partial(race.ours, accuracy)
        full = partial(reduced, "--method", "reference")
        theirs, ours = in_turns(
            arguments, full if own else partial(race.peer, choice, accuracy), reduced
        )
    told = [f"{runs[0].choice}, true error {runs[0].error:.1e}" for runs in (theirs, ours)]
    rival = "`--method reference`" if own else "DOLFINx"
    what = f"`duct-sources` at {accuracy:.1e}: {rival} ({told[0]}) over ours ({told[1]})"
    yield what, seconds(theirs), seconds(ours), "" if own else "≥ 30"


def _showcase(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    ranks, job = arguments.ranks[0], ("three-sources", sizes.showcase)
    multigrid = faster_multigrid(launcher, ranks, *job)
    theirs, ours = in_turns(
        arguments,
        partial(launcher.script, ranks, "dolfinx_peer.py", *job, multigrid),
        partial(launcher.solver, ranks, *job),
    )
    require_agreement({"enriched": ours[0], "dolfinx": theirs[0]})
    state = "certified" if ours[0].report["error"]["certified"] else "NOT CERTIFIED"
    what = f"`{job[0]}` at {job[1]}: DOLFINx ({multigrid}) over ours, {state}"
    yield what, seconds(theirs), seconds(ours), "≥ 40"
    above, below = ([run.whole for run in runs] for runs in (theirs, ours))
    yield "the same as whole processes", above, below, "≥ 22"


def _ranks(launcher: Launcher, arguments: Namespace, sizes: Sizes, volume: bool) -> Iterator[Row]:
    job = ["three-sources", sizes.plane]
    if volume:
        job = ["duct-sources", sizes.volume, "--degree", "2", "--tol", "1e-3"]
    one, two = in_turns(arguments, *(partial(launcher.solver, n, *job) for n in (1, 2)))
    what = f"`{job[0]}` at {' '.join(job[1:])}: 1 rank over 2"
    yield what, seconds(one), seconds(two), "≥ 1.7"


def _sweep(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    mesh, values = sizes.sweep
    job = partial(
        launcher.script, arguments.ranks[0], "sweep_job.py", "three-sources", mesh, values
    )
    names = f"a sweep of {values} at {mesh} over separate solves", "the same with `--no-bound`"
    for what, runs in zip(names, in_turns(arguments, job, partial(job, "--no-bound")), strict=True):
        shared, separate = ([run.report[way] for run in runs] for way in ("shared", "separate"))
        yield what, shared, separate, "≤ 0.4"


ROWS: Rows = {
    "duct": partial(_duct, own=False),
    "duct-reference": partial(_duct, own=True),
    "showcase": _showcase,
    "ranks-2d": partial(_ranks, volume=False),
    "ranks-3d": partial(_ranks, volume=True),
    "sweep": _sweep,
}
