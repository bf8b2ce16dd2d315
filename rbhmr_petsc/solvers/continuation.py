"""Continuation: follow the solution from an easy equation to the one that was asked for."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np

from ..errors import NewtonFailure
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.weak_form import WeakForm
from ..fem.norms.physical import h1_seminorm
from ..fem.spaces.expansion import Expansion
from ..problem.equation import Equation
from ..runtime.team import Team
from .accuracies import ROUGH
from .full_newton import Solved, full_newton
from .homotopies import (
    cusp_bases,
    with_linear_flux,
    with_rounded_cusps,
    with_rounded_powers,
    with_scaled_data,
)
from .probe import Probe
from .start import constant_function, with_free_values

_TOLERANCE = 1e-5  # on the way: enough for the secant to predict
_NEWTON_STEPS = 12  # a step of the path that needs more was too long
# Factors on the step's length, for a solve that took at most so many Newton steps.
_GROWTH = ((3, 2.0), (6, 1.3), (_NEWTON_STEPS, 0.8))
_FIRST_STEP, _SHORTEST_STEP, _RETREAT = 0.7, 0.01, 3  # in the parameter's logarithm
_MOST_SOLVES = 60  # a path that arrives takes 10 to 30
_MARGIN = 100  # the tolerance over the last regularisation, whose effect may exceed its size
_RESOLVED = 10  # a regularisation over its solve's tolerance, or the secant would follow noise
_FIRST_SHARES = (1e-1, 1e-3, 1e-6)  # of the data; the first that Newton solves is taken
_WARM_REGULARISATION = 0.03  # about the error of a coarser mesh's solution
_COLD_CUSP, _WARM_CUSP = 0.1, 1e-3  # the first rounding, without and with a solution nearby
_LAST_CUSP = 1e-14  # a base such as 1 − S has no digits below that
_FADED = 1e-7  # a path that halts beyond this may stand for its limit
_FAR = 10.0  # enough while the solution changes like the parameter's cube root, or faster
LAST_REGULARISATION = 1e-9  # of the typical gradient: above rounding, and below any tolerance
_MOST_RESCALINGS, _WELL_SCALED, _LONGEST_RESCALING = 8, 0.3, 30.0  # the last two as logarithms


@dataclass
class Path:
    """How far a continuation has come: its last solution `p`, and its `parameter`."""

    p: Expansion | None = None
    parameter: float = 0.0
    accuracy: float = _TOLERANCE
    _earlier: list[tuple[Expansion, float]] = field(default_factory=list)

    def extend(self, found: Solved, parameter: float) -> None:
        """Add a solution."""
        assert self.p is not None
        self._earlier.append((self.p, self.parameter))
        self.p, self.parameter, self.accuracy = found.p, parameter, found.accuracy

    @property
    def far(self) -> Expansion | None:
        """The latest solution at a much greater parameter. The rest of the way to 0 is shorter."""
        return next((p for p, at in self._earlier[::-1] if at >= _FAR * self.parameter), None)

    def predicted(self, parameter: float) -> Expansion:
        """By the secant through the last two solutions."""
        assert self.p is not None
        if not self._earlier:
            return self.p
        p, earlier = self._earlier[-1]
        ratio = (parameter - self.parameter) / (self.parameter - earlier)
        return replace(self.p, x=self.p.x * (1 + ratio)) - replace(p, x=p.x * ratio)


def in_the_data(
    team: Team, discretisation: Discretisation, levels: list[float], tolerance: float, path: Path
) -> Solved:
    """From one of the constant `levels`, as the data grow to their size. Raises NewtonFailure."""

    def family(level: float, share: float) -> Discretisation:
        return _posed(discretisation, with_scaled_data(discretisation.form.equation, level, share))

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
    return full_newton(team, discretisation, with_free_values(discretisation, p), tolerance)


def in_a_regularisation(
    team: Team, discretisation: Discretisation, near: Expansion | None, tolerance: float, path: Path
) -> Solved:
    """From a linear flux, or from a solution `near` this one. Raises NewtonFailure.

    At the parameter ε, that share of the flux is linear, and powers of the gradient are rounded
    below ε times the typical gradient. The last solve is of the equation itself.
    """
    p = near or linear_start(team, discretisation)
    probe = Probe(discretisation, p)
    slope, diffusivity = team.broadcast((probe.slope, probe.diffusivity))
    if not 0 < diffusivity < np.inf:
        raise NewtonFailure("no constant diffusivity resembles the flux")

    def family(size: float) -> Discretisation:
        rounded = with_rounded_powers(discretisation.form.equation, size * slope)
        return _posed(discretisation, with_linear_flux(rounded, diffusivity, size))

    path.parameter = _WARM_REGULARISATION if near else 1.0
    last = max(LAST_REGULARISATION, tolerance / _MARGIN)
    return _faded(team, discretisation, family, p, last, tolerance, path)


def in_the_cusps(
    team: Team,
    discretisation: Discretisation,
    start: Expansion,
    is_near: bool,
    tolerance: float,
    path: Path,
) -> Solved:
    """From an equation whose cusps in p are rounded off. Raises NewtonFailure.

    At the parameter ε, each is rounded below ε times the greatest value of its base.
    """
    probe, bases = Probe(discretisation, start), cusp_bases(discretisation.form.equation)
    largest = team.broadcast([np.nan_to_num(np.abs(probe(base))).max() or 1.0 for base in bases])

    def family(size: float) -> Discretisation:
        floors = {base: size * each for base, each in zip(bases, largest, strict=True)}
        return _posed(discretisation, with_rounded_cusps(discretisation.form.equation, floors))

    path.parameter = _WARM_CUSP if is_near else _COLD_CUSP
    return _faded(team, discretisation, family, start, _LAST_CUSP, tolerance, path)


def _faded(
    team: Team,
    discretisation: Discretisation,
    family: Callable[[float], Discretisation],
    start: Expansion,
    last: float,
    tolerance: float,
    path: Path,
) -> Solved:
    """Follow a regularisation from the path's parameter to the `last`, and then drop it.

    Gauss points may settle on a cusp, where one rounding error of p changes the flux by a tenth.
    Newton's method cannot converge there, but the path does, and its limit is the solution.
    """

    def on_the_way(size: float) -> float:
        return min(_TOLERANCE, max(size / _RESOLVED, tolerance))

    path.p = full_newton(team, family(path.parameter), start, _TOLERANCE).p
    try:
        p = _follow(team, family, last, on_the_way, path, "a regularisation")
        return full_newton(team, discretisation, p, tolerance)
    except NewtonFailure:
        if path.far is None or path.parameter > _FADED:
            raise
        change = h1_seminorm(discretisation, path.p - path.far) / h1_seminorm(
            discretisation, path.p
        )
        accuracy = team.broadcast(change) + path.accuracy
        if not accuracy <= ROUGH:
            raise
        return Solved(path.p, accuracy, chatters=accuracy > 2 * tolerance)


def linear_start(team: Team, discretisation: Discretisation) -> Expansion:
    """The solution for the constant diffusivity that the true flux has, on average, at it.

    For a power law the logarithms of the two are in a linear relation, so a secant finds it.
    """
    logarithm, earlier = 0.0, None
    for _ in range(_MOST_RESCALINGS):
        linear = _posed(
            discretisation, with_linear_flux(discretisation.form.equation, math.exp(logarithm))
        )
        p = full_newton(team, linear, linear.lifting, _TOLERANCE, pseudo_time=True).p
        gap = team.broadcast(float(np.log(Probe(discretisation, p).diffusivity))) - logarithm
        if not _WELL_SCALED < abs(gap) < np.inf or (earlier and gap == earlier[1]):
            break
        step = gap * (logarithm - earlier[0]) / (earlier[1] - gap) if earlier else gap
        earlier = logarithm, gap
        logarithm += float(np.clip(step, -_LONGEST_RESCALING, _LONGEST_RESCALING))
    return p


def _follow(
    team: Team,
    family: Callable[[float], Discretisation],
    end: float,
    tolerance: Callable[[float], float],
    path: Path,
    name: str,
) -> Expansion:
    """Extend the `path` until its parameter is `end`, by secant predictions."""
    length = _FIRST_STEP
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
        discretisation = family(parameter)
        team.monitor.progress(
            f"continuation in {name} on {discretisation.label}, at {parameter:.2g}"
        )
        guess = path.predicted(parameter)
        try:
            start = with_free_values(discretisation, guess)
            found = full_newton(
                team, discretisation, start, tolerance(parameter), most_steps=_NEWTON_STEPS
            )
        except NewtonFailure:
            length /= _RETREAT
            continue
        path.extend(found, parameter)
        length *= next(factor for steps, factor in _GROWTH if found.steps <= steps)
    raise NewtonFailure(f"continuation in {name} came to a halt")


def _posed(discretisation: Discretisation, equation: Equation) -> Discretisation:
    return discretisation.with_form(WeakForm(equation))
