"""Benchmarks. Each prints a Markdown table; times are medians, with their range in brackets.

speed     the speed targets, chiefly against a matrix-free full solver, one row each
targets   the ratios against DOLFINx, between ranks and of a sweep, one row each
baseline  our times in the other benchmarks, over those of another checkout
accuracy  time against the true error, beside a peer at its best uniform mesh and degree
compare   the three methods and DOLFINx, side by side on the same meshes and ranks
scaling   the default method alone, over meshes and ranks
large     a 3D solve with 160 million unknowns: its time, its memory and their growth
sweep     a sweep that shares its bases, against separate solves
phases    work, memory and messages of a rank in each phase
"""

from __future__ import annotations

import argparse
import compileall
import sys
from functools import partial
from pathlib import Path

import baseline
import speed
import targets
from accuracy import accuracy
from compare import SOLVERS, compare
from large_solid import large_solid
from launcher import Launcher
from ratios import print_ratios
from scaling import phases, scaling, sweep

TABLES = {"speed": speed.ROWS, "targets": targets.ROWS, "baseline": baseline.ROWS}
BENCHMARKS = {
    **{name: partial(print_ratios, rows) for name, rows in TABLES.items()},
    "accuracy": accuracy,
    "compare": compare,
    "scaling": scaling,
    "large": large_solid,
    "sweep": sweep,
    "phases": phases,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        "scripts/benchmark",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("benchmark", nargs="?", default="compare", choices=BENCHMARKS)
    parser.add_argument("--problem", default="three-sources", help="a file or a built-in name")
    parser.add_argument("--meshes", nargs="+", default=["400x200", "1600x800"], metavar="NXxNY")
    parser.add_argument("--ranks", nargs="+", type=int, default=[2])
    parser.add_argument("--repeats", type=int, help="3, but 1 for targets and large")
    parser.add_argument(
        "--solvers", nargs="+", default=SOLVERS, choices=SOLVERS, help="for compare"
    )
    parser.add_argument("--plot", type=Path, help="for compare and accuracy: a picture")
    parser.add_argument("--no-bound", action="store_true", help="for scaling, sweep and phases")
    parser.add_argument(
        "--options", default="", help="for scaling and phases, as in --options='--degree 2'"
    )
    parser.add_argument("--small", action="store_true", help="a quick trial of the rows of a table")
    parser.add_argument(
        "--values", default="c0=0.075:0.15:20", metavar="NAME=A:B:N", help="for sweep"
    )
    rows = "; ".join(f"for {name}: {', '.join(each)}" for name, each in TABLES.items())
    parser.add_argument("--rows", nargs="+", metavar="ROW", help=rows)
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="another checkout")
    parser.add_argument(
        "--accuracies", nargs="+", type=float, default=[1e-3, 1e-4, 1e-5], help="for accuracy"
    )
    parser.add_argument(
        "--peer",
        nargs="+",
        metavar="DEGREE:MESH",
        help="the peer's choices, in place of a search; for speed, the path of a script to run "
        "in place of matrix_free_peer.py",
    )
    parser.add_argument(
        "--ngsolve", default=sys.executable, metavar="PYTHON", help="a Python that has NGSolve"
    )
    parser.add_argument("--limit", type=float, default=1800, help="seconds allowed for one run")
    arguments = parser.parse_args()
    arguments.repeats = arguments.repeats or (
        1 if arguments.benchmark in ("targets", "large") else 3
    )
    # As in an installed package, so that no timed process compiles it.
    for checkout in filter(None, (Launcher.checkout, arguments.baseline)):
        compileall.compile_dir(checkout / "rbhmr_petsc", quiet=2)
    try:
        BENCHMARKS[arguments.benchmark](Launcher(arguments.limit), arguments)
    except RuntimeError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
