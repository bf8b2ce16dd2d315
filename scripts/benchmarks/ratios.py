"""Tables of ratios. Each is of medians within this one run, with both sides taking turns."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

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
    triangles: tuple[int, ...] = (1_000, 3_000, 10_000)
    least_accuracy: float = 0.0  # tighter ones are loosened to this


SMALL = Sizes(
    5e-2, "2:20x5x5", "200x100", "400x200", "20x5x5", ("100x50", "c0=0.075:0.15:3"), (60, 250), 5e-2
)

# What; the figures above the line, and below it; the ratio aimed at, as in "≤ 2", or "".
Row = tuple[str, list[float], list[float], str]
Rows = Mapping[str, Callable[[Launcher, Namespace, Sizes], Iterator[Row]]]


def print_ratios(rows: Rows, launcher: Launcher, arguments: Namespace) -> None:
    """A row that fails is reported, and the others still run."""
    names, sizes = arguments.rows or list(rows), SMALL if arguments.small else Sizes()
    if unknown := [name for name in names if name not in rows]:
        raise RuntimeError(f"there is no row {unknown[0]}; choose from {', '.join(rows)}")
    print_row("row", "what", "seconds", "over seconds", "ratio", "target", header=True)
    failed = []
    for name in names:
        try:
            for what, above, below, target in rows[name](launcher, arguments, sizes):
                ratio = median(above) / median(below)
                figures = map(spread, (above, below, [ratio]))
                print_row(name, what, *figures, target and _verdict(ratio, target))
        except RuntimeError as error:
            print(f"{name}: {error}", file=sys.stderr)
            failed.append(name)
    if failed:
        raise RuntimeError(f"these rows failed: {', '.join(failed)}")


def in_turns(arguments: Namespace, *jobs: Callable[[], Any]) -> list[tuple[Any, ...]]:
    """The repeated runs of each job."""
    return list(zip(*([job() for job in jobs] for _ in range(arguments.repeats)), strict=True))


def seconds(runs: Iterable[Any]) -> list[float]:
    return [run.seconds for run in runs]


def _verdict(ratio: float, target: str) -> str:
    sign, number = target.split()
    is_met = ratio <= float(number) if sign == "≤" else ratio >= float(number)
    return f"{target}, {'met' if is_met else 'MISSED'}"
