"""One method's answer on one mesh, with its estimate and its bound."""

from __future__ import annotations

from functools import partial

from ..bounds.certifier import certify
from ..bounds.residual import exact_residual, require_elliptic, sampled_ellipticity
from ..fem.discretisation import Discretisation
from ..problem.training_table import Training
from ..runtime.team import Team
from ..systems.newton import NewtonFailure
from ..systems.pure_neumann import is_pure_neumann, pinned
from ..systems.singular import is_singular, rounded_off
from . import reference
from .answer import Answer
from .diagnosis import explained, require_diffusion
from .enriched import method as enriched
from .options import Options
from .published import method as published


def posed(team: Team, space: Discretisation, first: bool = True) -> Discretisation:
    """The problem, pinned if pure Neumann and rounded if singular. A `first` mesh checks it."""
    require_diffusion(space)
    space = pinned(team, space, check=first) if is_pure_neumann(space.form.equation) else space
    return rounded_off(team, space) if is_singular(space) else space


def solve(
    team: Team, space: Discretisation, options: Options, training: Training | None = None
) -> Answer:
    """Raises SolverError where there is no solution to show."""
    method = {
        "enriched": enriched.solve,
        "published": partial(published.solve, training=training or Training()),
        "reference": reference.solve,
    }[options.method]
    try:
        with team.together():
            answer = method(team, space, options=options)  # type: ignore[operator]
    except NewtonFailure as failure:
        raise explained(failure) from None
    with team.monitor.phase("bound"):
        _complete(team, space, answer, options)
    return answer


def _complete(team: Team, space: Discretisation, answer: Answer, options: Options) -> None:
    """Give the answer the estimate and the bound that its method left out."""
    p = answer.expansion
    if answer.estimate is not None:  # the others are judged by their distance from a better one
        sampled_ellipticity(space, answer.basis or p)  # raises if it is negative
    if not options.traits.reduced:
        require_elliptic(exact_residual(team, space, p).ellipticity)
    elif answer.certificate is None and not options.no_bound:
        answer.certificate = certify(team, space, p)
    if answer.estimate is None:
        try:
            answer.estimate = enriched.estimate_error(team, space, p, options)
        except NewtonFailure as failure:
            answer.failure = answer.failure or f"the error cannot be estimated, since {failure}"
    if answer.estimate and answer.certificate and answer.certificate.bound is not None:
        answer.estimate = min(answer.estimate, answer.certificate.bound)
