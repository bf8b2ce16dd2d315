"""The report: plain numbers, strings and None, ready for strict JSON."""

from __future__ import annotations

import math
import resource
import sys
from typing import Any

import numpy as np

from ..bounds.certificate import Certificate
from ..fem.forms.discretisation import Discretisation
from ..fem.functionals.measures import errors_from_exact, extremes
from ..fem.norms.physical import h1_seminorm, is_constant, l2_norm
from ..fem.spaces.expansion import Expansion
from ..problem.problem import Problem
from ..runtime.team import Team
from . import readings
from .answer import Answer
from .options import Options

Report = dict[str, Any]


def empty_report(problem: Problem, options: Options, ranks: int, message: str | None) -> Report:
    """Every key, with nothing found yet."""
    error = "estimate_rel bound_rel mesh_rel pde_rel pde_parts norm outputs"
    return {
        "problem": problem.name,
        "method": options.method,
        "mesh": options.mesh and list(options.mesh),
        "degree": options.degree,
        "unknowns": None,
        "ranks": ranks,
        "tol": promised_tolerance(options),
        "accuracy": options.accuracy,
        "modes": None,
        "converged": False,
        "message": message,
        "notes": [],
        **dict.fromkeys(["h1_seminorm", "l2_norm", "min", "max", "integration", "points"]),
        "error": {**dict.fromkeys(error.split()), **vars(Certificate()), "certified": False},
        **dict.fromkeys(readings.KEYS),
        "comparison": None,
        "exact": None,
        "history": [],
        "rounds": [],
        "published": None,
        "seconds": dict.fromkeys(["train", "solve", "bound", "total", "reference", "output"]),
        "peak_memory_mb": None,
    }


def promised_tolerance(options: Options) -> float | None:
    """The relative error that status 0 promises; the paper's method has none of its own."""
    return options.tol if options.tol_given or options.traits.controls_error else None


def solution_figures(
    team: Team, discretisation: Discretisation, answer: Answer, options: Options
) -> Report:
    """The entries that describe the solution and its error."""
    p, reduced = answer.expansion, options.traits.reduced
    seminorm, (low, high) = h1_seminorm(discretisation, p), extremes(team, p, not options.no_bound)
    constant = is_constant(discretisation, p, seminorm + (answer.estimate or 0.0))
    truth = h1_seminorm(discretisation, answer.basis) if answer.basis else seminorm
    certificate = answer.certificate or Certificate(
        reason="--no-bound skips it." if reduced else "This is the full solution itself."
    )
    estimate = 0.0 if constant else ratio(answer.estimate, truth)
    return {
        "mesh": list(discretisation.mesh),
        "degree": discretisation.degree,
        "unknowns": discretisation.unknowns,
        "modes": p.mode_count if reduced else None,
        "h1_seminorm": seminorm if answer.l2_errors is None else None,
        "l2_norm": l2_norm(discretisation, p),
        "min": low,
        "max": high,
        "integration": "exact" if answer.points is None else "empirical",
        "points": answer.points,
        "error": {
            "estimate_rel": estimate,
            "certified": certificate.bound is not None,
            "bound_rel": None if constant and seminorm else ratio(certificate.bound, truth),
            **vars(certificate),
            **_against_the_pde(discretisation, answer, estimate, 0.0 if constant else truth),
            "norm": "H1" if answer.l2_errors is None else "L2",
            "outputs": answer.outputs and {name: each[1] for name, each in answer.outputs.items()},
        },
        "history": [{"modes": modes, "estimate_rel": error} for modes, error in answer.history],
        "rounds": answer.rounds,
        "published": answer.published,
    }


def _against_the_pde(
    discretisation: Discretisation, answer: Answer, modes: float | None, seminorm: float
) -> Report:
    """The errors of the two meshes and of the modes are near orthogonal, so they add in squares."""
    p, errors = answer.expansion, answer.mesh_errors
    if errors is not None and answer.l2_errors is not None:
        errors, modes, seminorm = answer.l2_errors[:2], answer.l2_errors[2], 1.0
    if errors is None or modes is None:
        return dict.fromkeys(["mesh_rel", "pde_rel", "pde_parts"])
    mesh = float(np.hypot(*errors))
    if not seminorm:  # right if the PDE's solution is constant too, and else all wrong
        errors = errors * (0.0 if is_constant(discretisation, p, mesh) else 1 / mesh)
    along, across = errors / (seminorm or 1.0)
    return {
        "mesh_rel": math.hypot(along, across) if seminorm else None,
        "pde_rel": math.hypot(along, across, modes),
        "pde_parts": {"x": along, "section": across, "modes": modes},
    }


def comparison(
    discretisation: Discretisation, p: Expansion, truth: Expansion, bound: float | None
) -> Report:
    """The true error, from the full solution."""
    error, size = h1_seminorm(discretisation, p - truth), h1_seminorm(discretisation, truth)
    error = 0.0 if is_constant(discretisation, truth, size + error) else error
    return {
        "h1_error": error,
        "h1_error_rel": ratio(error, size),
        "l2_error_rel": ratio(l2_norm(discretisation, p - truth), l2_norm(discretisation, truth)),
        "effectivity": ratio(bound, error) if error else None,
    }


def exact_errors(
    team: Team, discretisation: Discretisation, p: Expansion, everywhere: bool
) -> Report | None:
    """The error from the problem's exact solution, if it has one."""
    exact = discretisation.form.equation.exact
    if exact is None:
        return None
    norms = np.sqrt(errors_from_exact(team, discretisation, p, exact, everywhere))
    return {"h1_error_rel": ratio(*norms[:2]), "l2_error_rel": ratio(*norms[2:])}


def peak_memory_mb(team: Team) -> float:
    """The processes' peak resident memory, summed over the ranks."""
    unit = 1 if sys.platform == "darwin" else 1024
    return float(team.sum(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6))


def ratio(error: float | None, size: float) -> float | None:
    """error/size, where no error in nothing is 0 and any other has no ratio."""
    if not error:
        return error
    return error / size if size else None


def plain(value: Any) -> Any:
    """NumPy values as Python's, and what is not finite as None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
