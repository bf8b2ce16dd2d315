"""A bound for the answer: that of a richer solution, plus the distance to it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ...bounds.certificate import Certificate
from ...bounds.certifier import Certifier, Effort
from ...bounds.distance import distance
from ...bounds.residual import Residual, exact_residual, require_elliptic
from ...fem.forms.discretisation import Discretisation
from ...runtime.team import Team
from ...solvers.newton import NewtonFailure
from ..answer import Answer
from ..options import Options
from .delivery import delivered
from .goals import NEGLIGIBLE, ModeCount, Tolerance
from .search import Search
from .state import State

_SHARP = 2.5  # times the estimate: a bound within this shows that the estimate is right too
# Of the tolerance: what a richer solution's own bound aims at, and the most that it may be.
_AIM, _ROOM = 0.2, 0.9
_SPARE_MODES = 3  # worth storing for a bound that meets the tolerance
_STAGES = 3  # of further enrichment, before the full solver is asked
_BLIND_GAIN = 1e-2  # asked of a stage where nothing tells how much is needed
_TAU_AIM = 0.2  # well below 1, since the residual may fall by less than the error
# Up to these unknowns, by the section's dimension, a full solve beats so many more modes.
_QUICK_FULL, _MANY_MODES = {1: 10**6, 2: 3 * 10**4}, 20


class Certification:
    """For the states of one search. Under `no_bound` it only delivers them."""

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        search: Search,
        certifier: Certifier,
        goal: Tolerance | ModeCount,
        options: Options,
    ) -> None:
        self._team, self._discretisation, self._search, self._certifier = (
            team,
            discretisation,
            search,
            certifier,
        )
        self._goal, self._options, self._allowed = goal, options, 0.0
        self._of_state = Certificate()

    def deliver(self, state: State) -> tuple[Answer, Residual | None]:
        """The answer with its bound, if that is cheap or asked for; and the state's residual.

        The state is certified before compression. Its residual is several times smaller than the
        answer's, and the distance between the two is known without loss.
        """
        team, discretisation, options = self._team, self._discretisation, self._options
        answer, residual = delivered(team, discretisation, state, self._goal), None
        self._allowed = (options.tol or 1.0) * state.seminorm
        if options.no_bound:
            return answer, None
        with team.monitor.phase("bound"):
            if options.certify or self._certifier.is_cheap:
                residual = state.residual or exact_residual(team, discretisation, state.p)
                require_elliptic(residual.ellipticity)
            effort = Effort.SECTIONS if options.certify else Effort.CHEAP
            enough = team.broadcast(min(answer.estimate or 0.0, self._allowed) / 2)
            self._of_state = self._certifier(state.p, residual, effort, enough)
            answer = self._with_room(state, answer)
            answer.certificate = self._through(state, answer, self._of_state)
        return answer, residual

    def vouches(self, answer: Answer) -> bool:
        """Whether the bound proves both the tolerance and the estimate."""
        sharp = self._team.broadcast(_SHARP * (answer.estimate or 0.0))
        return answer.certificate is not None and answer.certificate.is_within(
            min(self._allowed, sharp)
        )

    def insist(self, state: State, answer: Answer) -> Answer:
        """An answer whose bound meets the tolerance; else the best one, with the reason."""
        if not (self._meets(answer) or self._certifier.obstacle):
            with self._team.monitor.phase("bound"):
                for richer, found in self._attempts(state):
                    if found.bound is None and (answer.certificate or found).bound is not None:
                        continue
                    fits = found.is_within(_ROOM * self._allowed)
                    error = max(richer.error, found.bound or 0.0) if fits else richer.error
                    answer = delivered(
                        self._team, self._discretisation, replace(richer, error=error), self._goal
                    )
                    answer.certificate = self._through(richer, answer, found)
                    if self._meets(answer):
                        break
        if not self._meets(answer):
            answer.failure = answer.failure or _shortfall(answer.certificate, state.seminorm)
        return answer

    def advise(self, state: State, answer: Answer) -> None:
        """Say whether more work is likely to give the bound that is missing."""
        found, certifier = answer.certificate, self._certifier
        if found is None or found.reason is None or certifier.obstacle or self._options.certify:
            return
        is_degenerate = certifier.is_cheap and found.residual is None
        likely = found.beta is not None or (not is_degenerate and certifier.may_yield(state.p))
        advice = "--certify is likely to help." if likely else "--certify is unlikely to help."
        answer.certificate = replace(found, reason=f"{found.reason} {advice}")

    def _with_room(self, state: State, answer: Answer) -> Answer:
        """The answer with a few modes more, if its bound then meets the tolerance too."""
        if not self._of_state.is_within(_ROOM * self._allowed):
            return answer
        error = max(state.error, self._of_state.bound or 0.0)
        roomy = delivered(self._team, self._discretisation, replace(state, error=error), self._goal)
        more = roomy.expansion.mode_count - answer.expansion.mode_count
        return roomy if 0 < more <= _SPARE_MODES and not roomy.failure else answer

    def _attempts(self, state: State) -> Iterator[tuple[State, Certificate]]:
        """Ever richer solutions with their bounds. The last is exact to rounding, if that fits."""
        search, certifier, wanted = self._search, self._certifier, _AIM * self._allowed
        found, room = self._of_state, _ROOM * self._allowed
        if found.is_within(room):  # fewer modes need be dropped, and that is all
            yield state, found
        with suppress(NewtonFailure):
            for _ in range(_STAGES):
                gain = _gain(found, wanted)
                if found.beta is None or self._full_is_quicker(state, gain):
                    break
                with self._team.together():
                    state = search.richer(state, gain * state.estimate / state.seminorm)
                yield state, (found := certifier(state.p, None, Effort.SECTIONS, wanted))
        if found.beta is None and not certifier.can_factorise:
            return
        try:
            with self._team.together():
                state = search.full(state, 0.0)
        except NewtonFailure:
            with suppress(NewtonFailure), self._team.together():
                state = search.richer(state, NEGLIGIBLE)
        yield state, certifier(state.p, None, Effort.THOROUGH, room)

    def _full_is_quicker(self, state: State, gain: float) -> bool:
        small = self._discretisation.unknowns <= _QUICK_FULL[self._discretisation.section.dimension]
        return small and (gain < _BLIND_GAIN or state.p.mode_count > _MANY_MODES)

    def _through(self, richer: State, answer: Answer, found: Certificate) -> Certificate:
        return found.at_distance(
            distance(self._team, self._discretisation, richer.p, answer.expansion)
        )

    def _meets(self, answer: Answer) -> bool:
        """A constant has no relative error, so any bound will do for it."""
        allowed = self._allowed if self._team.broadcast(bool(answer.estimate)) else float("inf")
        return answer.certificate is not None and answer.certificate.is_within(allowed)


def _gain(found: Certificate, wanted: float) -> float:
    """By how much the error must fall, going by the last attempt."""
    if found.bound:
        return min(wanted / found.bound, 0.5)
    return max(_TAU_AIM / found.tau, _BLIND_GAIN) if found.tau else _BLIND_GAIN


def _shortfall(found: Certificate | None, seminorm: float) -> str:
    assert found is not None
    if found.bound is None:
        reason = found.reason or ""
        return f"the answer cannot be certified: {reason[:1].lower()}{reason[1:-1]}"
    return (
        f"the best bound found is {found.bound / seminorm:.1e}, which misses the tolerance; "
        "ask for a looser one"
    )
