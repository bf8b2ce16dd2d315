"""The speed targets, chiefly against the matrix-free peer. All runs have --no-bound."""

from __future__ import annotations

import math
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from baseline import baseline_of
from bored_bar import write_bar
from launcher import Launcher, Run
from peer_cases import CASES
from ratios import Row, Rows, Sizes, in_turns, seconds

PEER = "matrix_free_peer.py"


def _ours(launcher: Launcher, *words: str, ranks: int = 1) -> Callable[[], Run]:
    return partial(launcher.solve, ranks, *words, "--no-bound")


def _peer(launcher: Launcher, arguments: Namespace, case: str) -> Callable[[], Run]:
    script = str(Path(arguments.peer[0]).resolve()) if arguments.peer else PEER
    return partial(launcher.threaded, sys.executable, script, case)


def _to(accuracy: float, sizes: Sizes) -> tuple[str, str]:
    return "--accuracy", f"{max(accuracy, sizes.least_accuracy):g}"


def _memory(runs: Sequence[Run], gigabytes: int, what: str = "its peak memory") -> Row:
    peaks = [run.report["peak_memory_mb"] / 1e3 for run in runs]
    return f"{what}, in GB", peaks, [1], f"≤ {gigabytes}"


def _require_agreement(ours: Run, theirs: Run, tolerance: float) -> None:
    found = [run.report["h1_seminorm"] for run in (ours, theirs)]
    if not math.isclose(*found, rel_tol=tolerance):
        raise RuntimeError(f"the H1 seminorms {found} differ by more than {tolerance:.1e}")


def _whole_run(
    case: str, accuracy: float, target: str, launcher: Launcher, arguments: Namespace, sizes: Sizes
) -> Iterator[Row]:
    asked = _to(accuracy, sizes)
    jobs = _ours(launcher, *CASES[case].problem, *asked), _peer(launcher, arguments, case)
    ours, theirs = in_turns(arguments, *jobs)
    _require_agreement(ours[0], theirs[0], float(asked[1]))
    yield f"ours at `{' '.join(asked)}` over the peer", seconds(ours), seconds(theirs), target
    if not CASES[case].nearly_separable:
        yield _memory(ours, 1)


def _reference(case: str, launcher: Launcher, arguments: Namespace, _: Sizes) -> Iterator[Row]:
    reached = launcher.threaded(sys.executable, PEER, case, "--newton-error").report["newton_error"]
    job = *CASES[case].problem, *CASES[case].mesh_options(), "--method", "reference"
    alike = _ours(launcher, *job, "--tol", f"{reached:.1e}")
    theirs, *both = in_turns(
        arguments, _peer(launcher, arguments, case), alike, _ours(launcher, *job)
    )
    names = f"to the peer's Newton error, `--tol {reached:.1e}`", "with no `--tol`"
    for name, ours in zip(names, both, strict=True):
        _require_agreement(ours[0], theirs[0], CASES[case].tolerance)
        what = f"`--method reference` on the peer's mesh, {name}, over the peer"
        yield what, seconds(ours), seconds(theirs), "≤ 2"


def _volume(sizes: Sizes) -> list[str]:
    return ["duct-sources", "--mesh", sizes.volume, "--degree", "2", "--tol", "1e-3"]


def _modes(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    job = _volume(sizes)
    jobs = _ours(launcher, *job, "--method", "reference"), _ours(launcher, *job)
    full, reduced = in_turns(arguments, *jobs)
    _require_agreement(reduced[0], full[0], 2 * float(job[-1]))
    what = f"`{' '.join(job)}`: the full solver over {reduced[0].report['modes']} modes"
    yield what, seconds(full), seconds(reduced), "≥ 4"


def _compare(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    job = [*_volume(sizes), "--compare"]
    yield _memory([_ours(launcher, *job)()], 4, f"`{' '.join(job)}`: peak memory")


def _plane(problem: str, launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    job = problem, *_to(1e-3, sizes)
    old, new = in_turns(
        arguments, _ours(baseline_of(launcher, arguments), *job), _ours(launcher, *job)
    )
    yield f"`{' '.join(job)}`: the baseline over this checkout", seconds(old), seconds(new), "≥ 3"


def _ranks(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    job = "duct-sources", *_to(1e-4, sizes)
    one, two = in_turns(arguments, *(_ours(launcher, *job, ranks=n) for n in (1, 2)))
    yield f"`{' '.join(job)}`: 1 rank over 2", seconds(one), seconds(two), "≥ 1.6"


def _triangles(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    """Growth in proportion, to within a half."""
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        bars = [write_bar(Path(scratch, str(count)), count) for count in sizes.triangles]
        first, *others = in_turns(arguments, *(_ours(launcher, str(path)) for path, _ in bars))
    fewest = bars[0][1]
    for (_, count), runs in zip(bars[1:], others, strict=True):
        what = f"a bored bar with {count:,} triangles over one with {fewest:,}"
        yield what, seconds(runs), seconds(first), f"≤ {1.5 * count / fewest:.3g}"


ROWS: Rows = {
    "duct": partial(_whole_run, "duct", 1e-3, "≤ 6"),
    "duct-fine": partial(_whole_run, "duct-fine", 1e-4, "≤ 1.5"),
    "stiff-lens": partial(_whole_run, "stiff-lens", 1e-2, "≤ 6"),
    "soft-lens": partial(_whole_run, "soft-lens", 1e-2, "≤ 6"),
    **{f"reference-{case}": partial(_reference, case) for case in CASES},
    "modes": _modes,
    "compare-memory": _compare,
    **{problem: partial(_plane, problem) for problem in ("three-sources", "infiltration")},
    "ranks": _ranks,
    "triangles": _triangles,
}
