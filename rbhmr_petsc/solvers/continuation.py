"""Continuation: follow the solution from an easy equation to the one that was asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..errors import NewtonFailure
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.laws.laws import THINNEST
from ..fem.forms.weak_form import WeakForm
from ..fem.norms.physical import h1_seminorm
from ..fem.spaces.expansion import Expansion
from ..problem.equation import Equation
from ..runtime.team import Team
from .accuracies import EPSILON, PROMPT_STEPS, ROUGH, ROUNDINGS
from .full_newton import Solved, full_newton
from .homotopies import (
    cusp_bases,
    with_linear_flux,
    with_rounded_cusps,
    with_rounded_powers,
    with_scaled_data,
)
from .probe import Probe
from .start import ALIKE, constant_function, with_free_values
from .steep import SteepLaws

Family = Callable[[float], Equation]
# Better spaces for an equation, from a solution nearby, and from whether shorter steps fail too.
Adapt = Callable[[Discretisation, Expansion, bool], Discretisation]

FAR = 10.0  # a ratio of parameters; enough while p changes like their cube root, or faster
LAST_REGULARISATION = 1e-9  # of the typical gradient: above rounding, and below any tolerance
_WARM = 0.03  # of a path's first regularisation, what a coarser mesh's solution needs: its error
_TOLERANCE = ROUGH / FAR  # on the way, so that a path's limit can still be right to ROUGH
_LAST_CUSP = ROUNDINGS * EPSILON  # a base such as 1 − S has no digits below that
FADED = math.sqrt(_LAST_CUSP)  # a path that halts beyond this may stand for its limit


class Path:
    """Leads to the solution on `discretisation`, or raises NewtonFailure.

    `p` is the last solution on the way, and `parameter` that of its equation. The spaces stay,
    unless there is a way to `adapt` them before each step.
    """

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        tolerance: float,
        adapt: Adapt | None = None,
    ) -> None:
        self._adapt = adapt
        self._team, self._discretisation, self._tolerance = team, discretisation, tolerance
        self._equation = discretisation.form.equation
        self._found: list[tuple[Solved, float]] = []
        self.p: Expansion | None = None
        self.parameter = 0.0
        self._finest = np.inf  # a tolerance that leaves the true laws' features in place

    def in_the_data(
        self, levels: list[float], shares: Sequence[float] = (0.1, 1e-3, 1e-6)
    ) -> Solved:
        """From one of the constant `levels`, as the data grow to their size.

        It starts at the first of these `shares` of the data that Newton's method solves.
        """
        families: dict[float, Family] = {
            level: partial(with_scaled_data, self._equation, level) for level in levels
        }
        return self._follow(self._start(families, shares), 1.0, "the data")

    def in_the_steepness(self, steep: SteepLaws, near: Expansion | None = None) -> Solved:
        """From laws whose dependence on p is stretched until it is gentle.

        A solution `near` this one has them nearly in place, so a little stretching does.
        """
        family, shares = partial(steep.stretched, self._equation), (steep.share, steep.share / 100)
        self._finest = steep.share / FAR**2
        if near is None:
            self._start({steep.centre: family}, shares)
        else:
            first = _posed(self._discretisation, family(1 / FAR))
            found = full_newton(self._team, first, near, _TOLERANCE, most_steps=PROMPT_STEPS)
            self._add(found, 1 / FAR)
        return self._follow(family, 1.0, "the steepness")

    def _start(self, families: dict[float, Family], shares: Sequence[float]) -> Family:
        """The first family that Newton's method solves from its constant, at one of the shares."""
        for (level, family), share in product(families.items(), shares):
            first = _posed(self._discretisation, family(share))
            start = first.interpolate_and_lift(constant_function(first, level))
            with suppress(NewtonFailure):
                found = full_newton(self._team, first, start, _TOLERANCE, most_steps=PROMPT_STEPS)
                self._add(found, share)
                return family
        raise NewtonFailure("continuation cannot start")

    def in_a_regularisation(self, near: Expansion | None) -> Solved:
        """From a linear flux, or from a solution `near` this one.

        At the parameter ε, that share of the flux is linear, and powers of the gradient are rounded
        below ε times the typical gradient.
        """
        p = near or linear_start(self._team, self._discretisation)
        probe = Probe(self._discretisation, p)
        slope, diffusivity = self._team.broadcast((probe.slope, probe.diffusivity))
        if not 0 < diffusivity < np.inf:
            raise NewtonFailure("no constant diffusivity resembles the flux")

        def family(size: float) -> Equation:
            rounded = with_rounded_powers(self._equation, size * slope)
            return with_linear_flux(rounded, diffusivity, size)

        last = max(LAST_REGULARISATION, self._tolerance / FAR**2)  # its effect may exceed its size
        return self._faded(family, p, _WARM if near else 1.0, last)

    def in_the_cusps(self, start: Expansion, is_near: bool) -> Solved:
        """From an equation whose cusps in p are rounded off.

        At the parameter ε, each is rounded below ε times the greatest value of its base.
        """
        probe, bases = Probe(self._discretisation, start), cusp_bases(self._equation)
        sizes = self._team.broadcast([np.nan_to_num(np.abs(probe(b))).max() or 1.0 for b in bases])

        def family(size: float) -> Equation:
            floors = {base: size * each for base, each in zip(bases, sizes, strict=True)}
            return with_rounded_cusps(self._equation, floors)

        return self._faded(family, start, (_WARM if is_near else 1.0) / FAR, _LAST_CUSP)

    def in_the_easing(self, start: Expansion, is_near: bool) -> Solved:
        """From laws that switch gradually, over the share ε of the domain."""
        x, section = self._discretisation.x, self._discretisation.section
        finest = min(np.min(each.weights) / each.length for each in (x, *section.lines))
        last = THINNEST if self._discretisation.form.laws.switching_sides else finest / FAR

        def family(size: float) -> Equation:
            return replace(self._equation, easing=size)

        return self._faded(family, start, max(_WARM if is_near else 1.0, last), last)

    def _faded(self, family: Family, start: Expansion, first: float, last: float) -> Solved:
        """Follow a regularisation from its `first` size to its `last`, and then drop it.

        Gauss points may settle on a cusp, where one rounding error of p changes the flux by a
        tenth. Newton's method cannot converge there, but the path does, and its limit is the
        solution.
        """
        team, discretisation = self._team, self._discretisation
        self._add(
            full_newton(team, _posed(discretisation, family(first)), start, _TOLERANCE), first
        )
        try:
            return self._follow(family, last, "a regularisation")
        except NewtonFailure:
            far = [each.p for each, at in self._found if at >= FAR * self.parameter]
            if not far or self.parameter > FADED:
                raise
            found = self._found[-1][0]  # the rest of the way to 0 is shorter than that from `far`
            change, size = (h1_seminorm(discretisation, p) for p in (found.p - far[-1], found.p))
            if not (accuracy := team.broadcast(change / size) + found.accuracy) <= ROUGH:
                raise
            return Solved(found.p, accuracy, chatters=accuracy > 2 * self._tolerance)

    def _follow(
        self, family: Family, end: float, name: str, shortest: float = 0.01, most_solves: int = 60
    ) -> Solved:
        """Move the parameter to its `end`, and solve the true equation from there.

        Steps are in the parameter's logarithm, and aim at half of the Newton steps that are
        allowed. It halts at the `shortest` step, or after `most_solves`; 10 to 30 are usual.
        """
        team, length, failed = self._team, math.log(2), 0
        for _ in range(most_solves):
            if not (rest := math.log(end / self.parameter)):
                start = with_free_values(self._discretisation, self._found[-1][0].p)
                return full_newton(
                    team, self._discretisation, start, min(self._tolerance, self._finest)
                )
            if length < shortest:
                break
            length = min(length, abs(rest), math.log(2) if self._adapt else np.inf)
            at = (
                end
                if length == abs(rest)
                else self.parameter * math.exp(math.copysign(length, rest))
            )
            posed = _posed(self._discretisation, family(at))
            if self._adapt and self.p:
                posed = self._adapt(posed, self.p, failed > 1)
                self._move_to(posed)
            team.monitor.progress(f"continuation in {name} on {posed.label}, at {at:.2g}")
            # Finer than a fading parameter's effect, or the secant would follow noise.
            tolerance = min(_TOLERANCE, max(at / FAR, self._tolerance) if rest < 0 else np.inf)
            tolerance = min(tolerance, self._finest / at)
            try:
                start = with_free_values(posed, self._predicted(at))
                found = full_newton(team, posed, start, tolerance, most_steps=PROMPT_STEPS)
            except NewtonFailure:
                length, failed = length / 4, failed + 1  # this undoes two steps' growth
                continue
            failed = 0
            self._add(found, at)
            length *= min(2, PROMPT_STEPS / 2 / max(found.steps, 1))
        raise NewtonFailure(f"continuation in {name} came to a halt")

    def _move_to(self, spaces: Discretisation) -> None:
        self._discretisation = self._discretisation.with_spaces(spaces.x, spaces.section)
        self._found = [
            (found._replace(p=found.p.interpolated(spaces.x, spaces.section)), at)
            for found, at in self._found[-2:]
        ]

    def _add(self, found: Solved, parameter: float) -> None:
        self._found.append((found, parameter))
        self.p, self.parameter = found.p, parameter

    def _predicted(self, parameter: float) -> Expansion:
        """By the secant through the last two solutions."""
        if len(self._found) == 1:
            return self._found[0][0].p
        (before, earlier), (last, _) = self._found[-2:]
        ratio = (parameter - self.parameter) / (self.parameter - earlier)
        return replace(last.p, x=last.p.x * (1 + ratio)) - replace(before.p, x=before.p.x * ratio)


def linear_start(team: Team, discretisation: Discretisation, most_solves: int = 8) -> Expansion:
    """The solution for the constant diffusivity that the true flux has, on average, at it.

    For a power law the logarithms of the two are in a linear relation, so a secant finds it.
    """
    logarithm, earlier, longest = 0.0, None, -math.log(EPSILON)
    for _ in range(most_solves):
        equation = with_linear_flux(discretisation.form.equation, math.exp(logarithm))
        linear = _posed(discretisation, equation)
        p = full_newton(team, linear, linear.lifting, _TOLERANCE, pseudo_time=True).p
        gap = team.broadcast(float(np.log(Probe(discretisation, p).diffusivity))) - logarithm
        if not math.log(ALIKE) < abs(gap) < np.inf or (earlier and gap == earlier[1]):
            break
        step = gap * (logarithm - earlier[0]) / (earlier[1] - gap) if earlier else gap
        earlier = logarithm, gap
        logarithm += float(np.clip(step, -longest, longest))
    return p


def _posed(discretisation: Discretisation, equation: Equation) -> Discretisation:
    return discretisation.with_form(WeakForm(equation))
