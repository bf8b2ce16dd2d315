"""Continuation: follow the solution from an easy equation to the one that was asked for."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.weak_form import WeakForm
from ..problem.equation import Equation
from ..runtime.team import Team
from .full_newton import Solved, full_newton
from .homotopies import with_linear_flux, with_rounded_powers, with_scaled_data
from .newton import NewtonFailure
from .start import constant_function, with_free_values
from .survey import Survey

_TOLERANCE = 1e-5  # on the way: enough for the secant to predict
_NEWTON_STEPS = 12  # a step of the path that needs more was too long
# Factors on the step's length, for a solve that took at most so many Newton steps.
_GROWTH = ((3, 2.0), (6, 1.3), (_NEWTON_STEPS, 0.8))
_FIRST_STEP, _SHORTEST_STEP, _RETREAT = 0.7, 0.01, 3  # in the parameter's logarithm
_MOST_SOLVES = 60
_FIRST_SHARES = (1e-1, 1e-3, 1e-6)  # of the data; the first that Newton solves is taken
_WARM_REGULARISATION = 0.03  # about the error of a coarser mesh's solution
LAST_REGULARISATION = 1e-9  # of the typical gradient: above rounding, and below any tolerance
_MOST_RESCALINGS, _WELL_SCALED, _LONGEST_RESCALING = 8, 0.3, 30.0  # the last two as logarithms


class Path:
    """How far a continuation has come: its last solution `p`, and its `parameter`."""

    p: Expansion | None = None
    parameter = 0.0


def in_the_data(
    team: Team, space: Discretisation, levels: list[float], tolerance: float, path: Path
) -> Solved:
    """From one of the constant `levels`, as the data grow to their size. Raises NewtonFailure."""

    def family(level: float, share: float) -> Discretisation:
        return _posed(space, with_scaled_data(space.form.equation, level, share))

    for level, share in product(levels, _FIRST_SHARES):
        first = family(level, share)
        start = first.interpolate_and_lift(constant_function(first, level))
        with suppress(NewtonFailure):
            path.p = full_newton(team, first, start, _TOLERANCE, most_steps=_NEWTON_STEPS).p
            path.parameter = share
            break
    else:
        raise NewtonFailure("continuation in the data cannot start")
    p = _follow(team, partial(family, level), 1.0, lambda _: _TOLERANCE, path, "the data")
    return full_newton(team, space, with_free_values(space, p), tolerance)


def in_a_regularisation(
    team: Team, space: Discretisation, near: Expansion | None, tolerance: float, path: Path
) -> Solved:
    """From a linear flux, or from a solution `near` this one. Raises NewtonFailure.

    At the parameter ε, that share of the flux is linear, and powers of the gradient are rounded
    below ε times the typical gradient. The last solve is of the equation itself.
    """
    p = near or linear_start(team, space)
    survey = Survey(space, p)
    slope, diffusivity = team.broadcast((survey.slope, survey.diffusivity))
    if not 0 < diffusivity < np.inf:
        raise NewtonFailure("no constant diffusivity resembles the flux")

    def family(size: float) -> Discretisation:
        rounded = with_rounded_powers(space.form.equation, size * slope)
        return _posed(space, with_linear_flux(rounded, diffusivity, size))

    path.parameter = _WARM_REGULARISATION if near else 1.0
    first = family(path.parameter)
    path.p = full_newton(team, first, p, _TOLERANCE).p
    last = max(LAST_REGULARISATION, tolerance / 100)
    p = _follow(
        team,
        family,
        last,
        lambda size: min(_TOLERANCE, max(size / 10, tolerance)),
        path,
        "a regularisation",
    )
    return full_newton(team, space, p, tolerance)


def linear_start(team: Team, space: Discretisation) -> Expansion:
    """The solution for the constant diffusivity that the true flux has, on average, at it.

    For a power law the logarithms of the two are in a linear relation, so a secant finds it.
    """
    logarithm, earlier = 0.0, None
    for _ in range(_MOST_RESCALINGS):
        linear = _posed(space, with_linear_flux(space.form.equation, math.exp(logarithm)))
        p = full_newton(team, linear, linear.lifting, _TOLERANCE, pseudo_time=True).p
        gap = team.broadcast(float(np.log(Survey(space, p).diffusivity))) - logarithm
        if not _WELL_SCALED < abs(gap) < np.inf or (earlier and gap == earlier[1]):
            break
        step = gap * (logarithm - earlier[0]) / (earlier[1] - gap) if earlier else gap
        earlier = logarithm, gap
        logarithm += float(np.clip(step, -_LONGEST_RESCALING, _LONGEST_RESCALING))
    return p


def _follow(
    team: Team, family: Callable[[float], Discretisation], end: float,
    tolerance: Callable[[float], float], path: Path, name: str,
) -> Expansion:  # fmt: skip
    """Extend the `path` until its parameter is `end`, by secant predictions."""
    length, previous = _FIRST_STEP, None
    for _ in range(_MOST_SOLVES):
        p, rest = path.p, math.log(end / path.parameter)
        assert p is not None
        if not rest:
            return p
        if length < _SHORTEST_STEP:
            break
        length = min(length, abs(rest))
        parameter = (
            end if length == abs(rest) else path.parameter * math.exp(math.copysign(length, rest))
        )
        space = family(parameter)
        team.monitor.progress(f"continuation in {name} on {space.label}, at {parameter:.2g}")
        guess = p if previous is None else _extrapolated(previous[0], p, length / previous[1])
        try:
            found = full_newton(
                team,
                space,
                with_free_values(space, guess),
                tolerance(parameter),
                most_steps=_NEWTON_STEPS,
            )
        except NewtonFailure:
            length /= _RETREAT
            continue
        path.p, path.parameter, previous = found.p, parameter, (p, length)
        length *= next(factor for steps, factor in _GROWTH if found.steps <= steps)
    raise NewtonFailure(f"continuation in {name} came to a halt")


def _extrapolated(before: Expansion, now: Expansion, ratio: float) -> Expansion:
    return replace(now, x=now.x * (1 + ratio)) - replace(before, x=before.x * ratio)


def _posed(space: Discretisation, equation: Equation) -> Discretisation:
    return space.with_form(WeakForm(equation))
