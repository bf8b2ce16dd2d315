"""The answer that a state gives, its bound, and the doubts that remain about its estimate.

The estimate rests on two things: that hyper-reduction saw all of the data, and that the Jacobian
is not much nearer to singular than it seemed. A sharp bound proves both. Otherwise each is
checked on the mesh itself, or noted.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ...bounds.certificate import Certificate
from ...bounds.certifier import Certifier, Effort
from ...bounds.distance import distance
from ...bounds.residual import Residual, exact_residual, require_elliptic
from ...fem.forms.discretisation import Discretisation
from ...runtime.memory import Size, full_solve_fits
from ...runtime.team import Team
from ..answer import Answer
from ..costs import BEARABLE, QUICK, full_cost, pass_cost
from ..options import Options
from .delivery import delivered
from .goals import MINOR, Measuring, ModeCount, Tolerance
from .level import USUAL_GAIN, Level
from .state import State

_SHARP = 2.5  # times the estimate: a bound within this shows that the estimate is right too
_ROOM = 0.9  # of the tolerance: the most that a state's bound may be, beside the truncation
_SPARE_MODES = 3  # worth storing for a bound that meets the tolerance
_BETA_SLACK = 5.0  # by which the proved β may fall short of the one that the estimate assumed


class Doubt(NamedTuple):
    """Why a state will not do. An error `gain` times its own would; 0 asks for the full solver."""

    reason: str
    gain: float = 0.0
    missed_data: bool = False


class Verifier:
    """For the states of one search, on the mesh asked for."""

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        goal: Tolerance | ModeCount | Measuring,
        options: Options,
    ) -> None:
        self._team, self._discretisation = team, discretisation
        self._goal, self._options = goal, options
        self._certifier = Certifier(team, discretisation)
        self._budget = 2 * QUICK if options.no_bound else BEARABLE
        self._state: State | None = None  # the last one examined, to which the next three belong
        self._answer: Answer
        self._proof: Certificate
        self._residual: Residual | None

    def doubt(self, level: Level, state: State) -> Doubt | None:
        """What stands against a state that has met its target."""
        require_elliptic(state.ellipticity)
        answer = self._examined(state, Effort.SECTIONS)
        sharp = self._team.broadcast(_SHARP * (answer.estimate or 0.0))
        found, doubt = answer.certificate, None
        if not (found and found.is_within(min(self._allowed(state), sharp))):
            with self._team.monitor.phase("bound"):
                if self._missed_data(level, state):
                    return Doubt("hyper-reduction missed some of the data", missed_data=True)
                doubt = self._loose_bound(state) or self._instability(level, state)
        if level.reducer.failed:
            self._team.monitor.note(
                "Interpolation missed its accuracy, so transverse integrals are exact."
            )
        return doubt

    def answer(self, state: State) -> Answer:
        """The last state's answer, with the reason if its bound is missing or too large."""
        certifier, certify = self._certifier, self._options.certify
        answer = self._answer if state is self._state else self._examined(state, Effort.THOROUGH)
        found = answer.certificate
        if certify and found and not self._is_certified(state):
            answer.failure = answer.failure or _shortfall(found, state.seminorm)
        elif found and found.reason and not certifier.obstacle:
            is_degenerate = certifier.is_cheap and found.residual is None
            likely = found.beta is not None or (not is_degenerate and certifier.may_yield(state.p))
            advice = f"--certify is {'likely' if likely else 'unlikely'} to help."
            answer.certificate = replace(found, reason=f"{found.reason} {advice}")
        return answer

    def _examined(self, state: State, effort: Effort) -> Answer:
        """Compress and bound. The `effort` is what `--certify` spends.

        The state is certified before compression. Its residual is several times smaller than the
        answer's, and the distance between the two is known without loss.
        """
        team, discretisation, options = self._team, self._discretisation, self._options
        self._state, self._residual, self._proof = state, state.residual, Certificate()
        if isinstance(self._goal, Measuring):
            self._answer = Answer(state.p, estimate=team.broadcast(self._goal.distance(state.p)))
            return self._answer
        answer = self._answer = delivered(team, discretisation, state, self._goal)
        if options.no_bound:
            return answer
        with team.monitor.phase("bound"):
            if options.certify or self._certifier.is_cheap:
                self._residual = state.residual or exact_residual(team, discretisation, state.p)
                require_elliptic(self._residual.ellipticity)
            effort, room = effort if options.certify else Effort.CHEAP, _ROOM * self._allowed(state)
            enough = room if effort is Effort.THOROUGH else min(answer.estimate or 0.0, room) / 2
            proof = self._certifier(state.p, self._residual, effort, team.broadcast(enough))
            if proof.is_within(room):  # with a few modes more, the bound meets the tolerance too
                bounded = replace(state, error=max(state.error, proof.bound or 0.0))
                roomy = delivered(team, discretisation, bounded, self._goal)
                more = roomy.expansion.mode_count - answer.expansion.mode_count
                if more > 0 and (options.certify or more <= _SPARE_MODES) and not roomy.failure:
                    answer = roomy
            gap = distance(team, discretisation, state.p, answer.expansion)
        answer.certificate = proof.at_distance(gap)
        self._answer, self._proof = answer, proof
        return answer

    def _missed_data(self, level: Level, state: State) -> bool:
        """Whether the exact residual shows an error that the points of the rule did not."""
        if level.reducer.sees_all_points:
            return False
        if self._options.no_bound:
            found = level.reducer.features
            if found.unsearched:
                self._unchecked(f"{found.unsearched} cannot be searched for small features")
            if not len(found.rows) or pass_cost(self._discretisation) > self._budget:
                return False
        allowed = self._unnoticed(state, MINOR) * 2  # two sketches of one residual differ
        residual, size = self._residual, self._proof.residual
        if residual and size is not None and size <= allowed * residual.ellipticity < float("inf"):
            return False  # not even against the least diffusivity
        residual = residual or exact_residual(self._team, self._discretisation, state.p)
        return not level.indicator(state, residual) <= allowed

    def _loose_bound(self, state: State) -> Doubt | None:
        """Under `--certify`: by how much the error must fall, going by the last proof."""
        certifier, proof = self._certifier, self._proof
        if not self._options.certify or certifier.obstacle or self._is_certified(state):
            return None
        reason = "the bound needs a more exact solution"
        if proof.beta is None:  # no further mode gives a β, but a factorisation may
            return Doubt(reason) if certifier.can_factorise else None
        excess = proof.bound / self._allowed(state) if proof.bound else proof.tau or float("inf")
        return Doubt(reason, max(MINOR / max(excess, 1.0), USUAL_GAIN**2))

    def _instability(self, level: Level, state: State) -> Doubt | None:
        """Whether a nearly singular Jacobian may have fooled the estimate.

        A step measures that, unless a term feeds on p: new modes can miss a resonance too.
        """
        certifier, discretisation = self._certifier, self._discretisation
        # With no term in p, the constants are all that the Jacobian can annihilate.
        if not state.seminorm or discretisation.form.equation.spring is not None:
            return None
        reason, step = "the Jacobian may be nearly singular", self._proof.newton_step
        is_affordable = full_cost(discretisation) <= self._budget
        if step is not None and step <= self._unnoticed(state, 1 / 2):
            return None
        if step is None:
            may_grow = certifier.may_grow(state.p)
            # An accuracy measures the answer in a richer space, which serves as such a step.
            if not may_grow and (state.effectivity or self._options.accuracy):
                return None
            share = 1 / (_BETA_SLACK * (level.amplification or 1.0))
            if certifier.is_stable(state.p, share, is_affordable or not self._options.no_bound):
                return None
            if not may_grow and state.error > state.noise:
                return Doubt(reason, MINOR)
        if is_affordable and full_solve_fits(self._team, Size.of(discretisation)):
            return Doubt(reason)
        self._unchecked(f"{reason}, and the full system is too large for a check")
        return None

    def _unnoticed(self, state: State, share: float) -> float:
        """An error of the state that is expected, or just a `share` of the answer's."""
        return self._team.broadcast(max(state.error, share * (self._answer.estimate or 0.0)))

    def _allowed(self, state: State) -> float:
        return (self._options.tol or 1.0) * state.seminorm

    def _is_certified(self, state: State) -> bool:
        """A constant has no relative error, so any bound will do for it."""
        found, varies = self._answer.certificate, self._team.broadcast(bool(self._answer.estimate))
        return bool(found and found.is_within(self._allowed(state) if varies else float("inf")))

    def _unchecked(self, why: str) -> None:
        self._team.monitor.note(f"The estimate is unchecked: {why}.")


def _shortfall(found: Certificate, seminorm: float) -> str:
    if found.bound is None:
        reason = found.reason or ""
        return f"the answer cannot be certified: {reason[:1].lower()}{reason[1:-1]}"
    return (
        f"the best bound found is {found.bound / seminorm:.1e}, which misses the tolerance; "
        "ask for a looser one"
    )
