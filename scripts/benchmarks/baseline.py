"""Our side of the other benchmarks, over the same in the checkout that `--baseline` names."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

from large_solid import MESHES, OPTIONS, PROBLEM
from launcher import Launcher
from ratios import Row, Rows, Sizes, in_turns, seconds


def baseline_of(launcher: Launcher, arguments: Namespace) -> Launcher:
    """A launcher whose jobs import the baseline's package."""
    if arguments.baseline is None or not (arguments.baseline / "rbhmr_petsc").is_dir():
        raise RuntimeError("this row needs --baseline DIR, another checkout of this project")
    return replace(launcher, checkout=arguments.baseline.resolve())


def _jobs(name: str, arguments: Namespace, sizes: Sizes) -> list[tuple[int, str]]:
    """The ranks and the command lines of a row."""
    ranks, duct = arguments.ranks[0], f"duct-sources --accuracy {sizes.duct_accuracy:g}"
    plane = product(("three-sources", "infiltration"), arguments.accuracies)
    methods = product(arguments.meshes, ("enriched", "published", "reference"))
    volume = f"duct-sources --mesh {sizes.volume} --degree 2 --tol 1e-3"
    large = sizes.volume if arguments.small else MESHES[0]
    return {
        "accuracy": [(ranks, f"{problem} --accuracy {asked:g}") for problem, asked in plane],
        "compare": [(ranks, f"three-sources --mesh {mesh} --method {m}") for mesh, m in methods],
        "duct": [(ranks, duct)],
        "duct-reference": [(ranks, f"{duct} --method reference")],
        "showcase": [(ranks, f"three-sources --mesh {sizes.showcase}")],
        "ranks-2d": [(n, f"three-sources --mesh {sizes.plane}") for n in (1, 2)],
        "ranks-3d": [(n, volume) for n in (1, 2)],
        "large": [(ranks, f"{PROBLEM} --mesh {large} {' '.join(OPTIONS)}")],
    }[name]


def _solves(name: str, launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    sides = launcher, baseline_of(launcher, arguments)
    for ranks, job in _jobs(name, arguments, sizes):
        new, old = in_turns(arguments, *(partial(s.solve, ranks, *job.split()) for s in sides))
        yield f"`{job}`, ranks: {ranks}", seconds(new), seconds(old), "≤ 1"


def _sweep(launcher: Launcher, arguments: Namespace, sizes: Sizes) -> Iterator[Row]:
    sides = launcher, baseline_of(launcher, arguments)
    for flags in ([], ["--no-bound"]):
        job = ["three-sources", *sizes.sweep, *flags]
        jobs = (partial(side.script, arguments.ranks[0], "sweep_job.py", *job) for side in sides)
        both = in_turns(arguments, *jobs)
        for way in ("shared", "separate"):
            new, old = ([run.report[way] for run in runs] for runs in both)
            yield f"`{' '.join(job)}`, with {way} bases", new, old, "≤ 1"


_SOLVES = "accuracy compare duct duct-reference showcase ranks-2d ranks-3d large"
ROWS: Rows = {**{name: partial(_solves, name) for name in _SOLVES.split()}, "sweep": _sweep}
