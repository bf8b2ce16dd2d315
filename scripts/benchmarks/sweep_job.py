"""Times a sweep and the same solves done separately: PROBLEM NXxNY NAME=A:B:N."""

import json
import sys

import numpy as np
from mpi4py import MPI

import rbhmr_petsc as rb


def main(problem: str, mesh: str, span: str) -> None:
    name, _, numbers = span.partition("=")
    start, stop, count = numbers.split(":")
    values = np.linspace(float(start), float(stop), int(count))
    solutions = {
        "separate": [rb.solve(problem, mesh=mesh, no_bound=True, set={name: v}) for v in values],
        "shared": rb.sweep(problem, name, values, mesh=mesh, no_bound=True),
    }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({
            way: sum(each.report["seconds"]["total"] for each in done)
            for way, done in solutions.items()
        }))  # fmt: skip


if __name__ == "__main__":
    main(*sys.argv[1:])
