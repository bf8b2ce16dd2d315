"""The ways to a full solution on one mesh, in the order in which they are tried."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

from ..errors import ExplainedFailure, NewtonFailure, UndefinedStart
from ..fem.forms.discretisation import Discretisation
from ..fem.spaces.expansion import Expansion
from ..runtime.team import Team
from . import breakdown
from .continuation import Path
from .full_newton import Solved, full_newton
from .homotopies import cusp_bases
from .start import easy_levels, starting_guess
from .steep import SteepLaws

Strategy = Callable[[], Solved | None]


class Strategies:
    """Solves on `discretisation`, from a solution `near` this one if there is one."""

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        tolerance: float,
        near: Expansion | None = None,
    ) -> None:
        self._team, self._discretisation, self._tolerance = team, discretisation, tolerance
        self._near = near and discretisation.interpolate_and_lift(near)
        paths = (Path(team, discretisation, tolerance) for _ in range(5))
        self._data, self._regularisation, self._cusps, self._easing, self._steepness = paths

    def quick(self) -> Solved:
        """Newton's method alone, for a mesh on which nothing else is affordable."""
        return self._first_of([self._newton, self._other_start])

    def doubtful(self) -> Solved:
        """For a problem that has defeated all strategies on a coarser mesh."""
        return self._first_of([self._newton, self._other_start, self._stretched, self._in_the_data])

    def thorough(self, coarser: str = "", exhaustive: bool = True) -> Solved:
        """All strategies. `coarser` names the one that succeeded on a coarser mesh.

        A cusp that needed rounding there will need it again, so that comes first. A caller that
        can change the mesh need not be `exhaustive` with laws that the mesh cannot follow.
        """
        strategies: list[Strategy] = [
            self._newton,
            self._widened,
            self._eased,
            self._regularised,
            self._other_start,
            self._rounded_cusps,
            self._stretched,
            self._in_the_data,
            self._pseudo_time,
        ]
        if coarser == self._rounded_cusps.__name__:
            strategies.remove(self._rounded_cusps)
            strategies.insert(0, self._rounded_cusps)
        if not exhaustive:
            return self._first_of(self._worth_a_try(strategies))
        return self._first_of(strategies)

    def _worth_a_try(self, strategies: list[Strategy]) -> Iterator[Strategy]:
        """Lazily, since the first one nearly always succeeds."""
        yield strategies[0]
        laws = self._discretisation.form.laws
        if laws.flux_jumps:
            return
        is_hard = self._steep is not None or laws.can_be_eased
        cheap = self._widened, self._eased, self._rounded_cusps
        yield from (each for each in strategies[1:] if each in cheap or not is_hard)

    @property
    def has_followed_a_path(self) -> bool:
        """Whether a continuation got under way, so that a failure's cause is well founded."""
        return self._data.p is not None or self._regularisation.p is not None

    def _first_of(self, strategies: Iterable[Strategy]) -> Solved:
        failures = []
        for strategy in strategies:
            try:
                with self._team.together():
                    if (found := strategy()) is not None:
                        return found._replace(strategy=strategy.__name__)
            except NewtonFailure as failure:
                failures.append(failure)
        with self._team.together():
            raise self._explained(failures[0])

    @cached_property
    def _guess(self) -> Expansion:
        return self._team.on_first(1, lambda one: starting_guess(one, self._discretisation))

    @cached_property
    def _levels(self) -> list[float]:
        return self._team.broadcast(easy_levels(self._team, self._discretisation, self._guess))

    @cached_property
    def _steep(self) -> SteepLaws | None:
        return self._team.broadcast(SteepLaws.of(self._discretisation, self._near or self._guess))

    def _from(self, start: Expansion, name: str, pseudo_time: bool = False) -> Solved:
        self._team.monitor.progress(f"{name} on {self._discretisation.label}")
        return full_newton(self._team, self._discretisation, start, self._tolerance, pseudo_time)

    def _newton(self) -> Solved:
        return self._from(self._near or self._guess, "full solve")

    def _other_start(self) -> Solved | None:
        """A coarse mesh's solution, or the user's `initial`, may be the worse start."""
        if self._near is None and self._discretisation.form.equation.initial is None:
            return None
        start = self._guess if self._near else self._discretisation.lifting
        return self._from(start, "second start")

    def _eased(self) -> Solved | None:
        if not self._discretisation.form.laws.can_be_eased:
            return None
        return self._easing.in_the_easing(self._near or self._guess, self._near is not None)

    def _regularised(self) -> Solved | None:
        """For a diffusivity that depends on ∇p, or that no constant p keeps positive."""
        ellipticity = self._discretisation.form.ellipticity
        if ellipticity.variables.isdisjoint(self._discretisation.form.state[1:]) and self._levels:
            return None
        return self._regularisation.in_a_regularisation(self._near)

    def _rounded_cusps(self) -> Solved | None:
        if not cusp_bases(self._discretisation.form.equation):
            return None
        return self._cusps.in_the_cusps(self._near or self._guess, self._near is not None)

    def _widened(self) -> Solved | None:
        """Newton's method finds a peak of the reaction only from within its width."""
        if not (self._near and self._discretisation.form.equation.steep and self._steep):
            return None
        path = Path(self._team, self._discretisation, self._tolerance)
        return path.in_the_steepness(self._steep, self._near) if self._steep.level is None else None

    def _stretched(self) -> Solved | None:
        return self._steepness.in_the_steepness(self._steep) if self._steep else None

    def _in_the_data(self) -> Solved | None:
        return self._data.in_the_data(self._levels) if self._levels else None

    def _pseudo_time(self) -> Solved:
        return self._from(self._near or self._guess, "pseudo-time", pseudo_time=True)

    def _explained(self, first: NewtonFailure) -> NewtonFailure:
        """The end of a path says more than a failure from an arbitrary start."""
        discretisation, reached = self._discretisation, self._regularisation.p
        if isinstance(first, ExplainedFailure) and not isinstance(first, UndefinedStart):
            return first
        cause = (
            breakdown.across_a_pole(discretisation, self._guess)
            or (reached and breakdown.ill_posed_at(discretisation, reached))
            or breakdown.end_at_cusp(discretisation, self._cusps)
        )
        if not cause and (end := breakdown.end_of_path(discretisation, self._data)):
            return end
        cause = cause or breakdown.ill_posed_at(discretisation, self._guess)
        return ExplainedFailure(cause) if cause else first
