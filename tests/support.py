"""Problems and figures that several test files use."""

import json
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.runtime.team import Team

# Q1 solutions from DOLFINx 0.5.2. `fewest_modes` is the rank of a truncated SVD that reaches
# each relative error.
Q1_SOLUTIONS = json.loads((Path(__file__).parent / "data" / "q1_solutions.json").read_text())
FIRST_EIGHT = [
    "bratu",
    "infiltration",
    "layered-soil",
    "minimal-surface",
    "radiating-fin",
    "smooth",
    "three-sources",
    "wavy-channel",
]
RECTANGLE = {"x": (0, 2), "y": (0, 1)}
SIDES = ("left", "right", "bottom", "top")
INSULATED = {side: {"neumann": 0} for side in SIDES}


def case_name(case):
    return "{}-{}x{}".format(case["case"], *case["mesh"]) + ("-set" if "set" in case else "")


def mostly_slow(cases, every):
    """The cases of a parametrised test, of which the quick tests take one in so many."""
    return [
        pytest.param(case, marks=pytest.mark.slow) if index % every else case
        for index, case in enumerate(cases)
    ]


def one_rank():
    return Team(MPI.COMM_SELF)


def space_of(problem, *mesh, degree=1, nodes=None):
    return Discretisation.on_mesh(WeakForm(problem._equation), mesh, degree, nodes)


def everything(dirichlet):
    """A curved problem with every kind of term, and Dirichlet data on the sides named."""
    return rb.Problem(
        x=(0, 2),
        y=("0.2*sin(x)", "1 + 0.1*x^2"),
        flux=["(1 + p^2 + 0.1*p_y^2)*p_x + 0.2*p_y + x*p", "exp(0.3*p)*(p_y + 1) + 0.1*y*p_x^3"],
        reaction="2*p + p^3 + 0.3*p*p_x + sin(p_y)/5",
        source="x + y^2",
        boundary={
            side: {"dirichlet": "0.2*x*y"} if side in dirichlet else {"neumann": "y - p - p^3"}
            for side in SIDES
        },
    )


def random_function(space, modes, seed=0, size=0.2):
    random = np.random.default_rng(seed)
    x, y = (
        axis.padded(random.normal(size=(axis.free_count, modes)))
        for axis in (space.x, space.section)
    )
    return space.lifting.with_modes(size * x / modes, y)


def nodal_values(solution, nx, ny):
    """On RECTANGLE, through the public interface."""
    return solution(np.linspace(0, 2, nx + 1)[:, None], np.linspace(0, 1, ny + 1))


def q1_seminorm(nodal):
    """|p|₁ on RECTANGLE, by the exact integrals of a bilinear function."""
    steps = 2 / (nodal.shape[0] - 1), 1 / (nodal.shape[1] - 1)
    total = 0.0
    for slope in (np.diff(nodal, axis=0) / steps[0], np.diff(nodal, axis=1).T / steps[1]):
        a, b = slope[:, :-1], slope[:, 1:]
        total += (a * a + a * b + b * b).sum() / 3 * steps[0] * steps[1]
    return np.sqrt(total)
