"""Runs in fresh MPI jobs, and tables of their figures."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Run:
    """What a job printed as JSON, and how long the whole process took."""

    report: Any
    whole: float

    @property
    def seconds(self) -> float:
        """Of the solve. The matrix-free peer gives a single number."""
        times = self.report["seconds"]
        return times["total"] if isinstance(times, dict) else times


@dataclass(frozen=True)
class Launcher:
    """Starts jobs with $MPIEXEC, and ends any that takes more than `limit` seconds.

    They import the package of `checkout`, whatever is installed or lies in the working folder.
    """

    limit: float
    checkout: Path = HERE.parents[1]

    def solver(self, ranks: int, problem: str, mesh: str, *options: str) -> Run:
        """As `solve`, on a given mesh."""
        return self.solve(ranks, problem, "--mesh", mesh, *options)

    def solve(self, ranks: int, *words: str) -> Run:
        """The command line, with its results in a scratch folder."""
        with tempfile.TemporaryDirectory(dir=".") as out:
            return self.command(ranks, *words, "--out", out)

    def command(self, ranks: int, *words: str) -> Run:
        """The command line."""
        return self._run(*_mpi(ranks), "-P", "-m", "rbhmr_petsc.run", *words, "--json")

    def script(self, ranks: int, name: str, *arguments: str) -> Run:
        """One of the scripts in this folder."""
        return self._run(*_mpi(ranks), str(HERE / name), *arguments)

    def threaded(self, python: str, name: str, *arguments: str) -> Run:
        """A script in this folder or at an absolute path, which no launcher binds to a core."""
        return self._run(python, str(HERE / name), *arguments)

    def _run(self, *command: str) -> Run:
        environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
        path = filter(None, [str(self.checkout), os.getenv("PYTHONPATH")])
        environment["PYTHONPATH"] = os.pathsep.join(path)
        start = time.perf_counter()
        with subprocess.Popen(
            command,
            env=environment,
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as job:
            try:
                out, err = job.communicate(timeout=self.limit)
            except subprocess.TimeoutExpired:
                job.terminate()  # unlike a kill, this lets mpiexec end its ranks
                raise RuntimeError(f"no end after {self.limit:g} s: {' '.join(command)}") from None
        if job.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{err[-2000:]}")
        # A form compiler may write to standard output first.
        first = min(index for mark in ("\n{", "\n[") if (index := f"\n{out}".find(mark)) >= 0)
        return Run(json.loads(out[first:]), time.perf_counter() - start)


def _mpi(ranks: int) -> list[str]:
    return [os.environ.get("MPIEXEC", "mpiexec"), "-n", str(ranks), sys.executable]


def spread(values: Iterable[float]) -> str:
    """The median, and the range if there are several values."""
    values = sorted(values)
    middle, low, high = (f"{float(f'{v:.3g}'):g}" for v in (median(values), values[0], values[-1]))
    return f"{middle} ({low}–{high})" if len(values) > 1 else middle


def print_row(*cells: object, header: bool = False) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|" + "---|" * len(cells))
