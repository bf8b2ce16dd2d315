"""Benchmarks. Each prints a Markdown table; times are medians, with their range in brackets.

compare   the three methods and DOLFINx, side by side on the same meshes and ranks
scaling   the default method alone, over meshes and ranks
sweep     a sweep that shares its bases, against separate solves
phases    work, memory and messages of a rank in each phase
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from compare import SOLVERS, compare
from launcher import Launcher
from scaling import phases, scaling, sweep

BENCHMARKS = {"compare": compare, "scaling": scaling, "sweep": sweep, "phases": phases}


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
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--solvers", nargs="+", default=SOLVERS, choices=SOLVERS, help="for compare"
    )
    parser.add_argument(
        "--plot", type=Path, help="for compare: a picture of time against mesh size"
    )
    parser.add_argument("--no-bound", action="store_true", help="for scaling")
    parser.add_argument(
        "--values", default="c0=0.075:0.15:20", metavar="NAME=A:B:N", help="for sweep"
    )
    parser.add_argument("--limit", type=float, default=1800, help="seconds allowed for one run")
    arguments = parser.parse_args()
    try:
        BENCHMARKS[arguments.benchmark](Launcher(arguments.limit), arguments)
    except RuntimeError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
