"""Times a sweep and the same solves done separately: PROBLEM NXxNY NAME=A:B:N [--no-bound]."""

import json
import sys

import numpy as np
from mpi4py import MPI

import rbhmr_petsc as rb


def main(problem: str, mesh: str, span: str, *flags: str) -> None:
    options = {"mesh": mesh, "no_bound": "--no-bound" in flags}
    name, _, numbers = span.partition("=")
    start, stop, count = numbers.split(":")
    values = np.linspace(float(start), float(stop), int(count))
    rb.solve(problem, **options)  # so that neither side pays for first calls
    solutions = {
        "separate": [rb.solve(problem, set={name: v}, **options) for v in values],
        "shared": rb.sweep(problem, name, values, **options),
    }
    if MPI.COMM_WORLD.rank == 0:
        print(
            json.dumps(
                {
                    way: sum(each.report["seconds"]["total"] for each in done)
                    for way, done in solutions.items()
                }
            )
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
