"""One method's answer on one mesh, with its estimate and its bound."""

from __future__ import annotations

from functools import partial

from ..bounds.certifier import certify
from ..bounds.residual import exact_residual, require_elliptic, sampled_ellipticity
from ..errors import InputError, NewtonFailure
from ..fem.forms.discretisation import Discretisation
from ..problem.training_table import Training
from ..runtime.team import Team
from ..solvers.pure_neumann import is_pure_neumann, pinned
from ..solvers.singular import is_singular, rounded_off
from . import reference
from .answer import Answer
from .diagnosis import explained, require_diffusion
from .enriched import method as enriched
from .options import Options
from .published import method as published


def posed(team: Team, discretisation: Discretisation, first: bool = True) -> Discretisation:
    """The problem, pinned if pure Neumann and rounded if singular. A `first` mesh checks it."""
    require_diffusion(discretisation)
    discretisation = (
        pinned(team, discretisation, check=first)
        if is_pure_neumann(discretisation.form.equation)
        else discretisation
    )
    return rounded_off(team, discretisation) if is_singular(discretisation) else discretisation


def solve(
    team: Team, discretisation: Discretisation, options: Options, training: Training | None = None
) -> Answer:
    """Raises SolverError where there is no solution to show."""
    section = discretisation.section
    # The paper's method takes the count as a limit, so it may include the fixed nodes.
    room = section.free_count if options.traits.enriches else section.size
    if options.modes is not None and options.modes > room:
        raise InputError(
            f"this mesh and these boundary conditions have room for {room} modes, "
            f"not {options.modes}; ask for fewer modes or more cells across"
        )
    method = {
        "enriched": enriched.solve,
        "published": partial(published.solve, training=training or Training()),
        "reference": reference.solve,
    }[options.method]
    try:
        with team.together():
            answer = method(team, discretisation, options=options)  # type: ignore[operator]
    except NewtonFailure as failure:
        raise explained(failure) from None
    complete(team, discretisation, answer, options)
    return answer


def complete(team: Team, discretisation: Discretisation, answer: Answer, options: Options) -> None:
    """Give the answer the estimate and the bound that its method left out."""
    with team.monitor.phase("bound"):
        _complete(team, discretisation, answer, options)


def _complete(team: Team, discretisation: Discretisation, answer: Answer, options: Options) -> None:
    p = answer.expansion
    if answer.estimate is not None:  # the others are judged by their distance from a better one
        sampled_ellipticity(discretisation, answer.basis or p)  # raises if it is negative
    if not options.traits.reduced:
        require_elliptic(exact_residual(team, discretisation, p).ellipticity)
    elif answer.certificate is None and not options.no_bound:
        answer.certificate = certify(team, discretisation, p)
    if answer.estimate is None:
        try:
            answer.estimate = enriched.estimate_error(team, discretisation, p, options)
        except NewtonFailure as failure:
            answer.failure = answer.failure or f"the error cannot be estimated, since {failure}"
    if answer.estimate and answer.certificate and answer.certificate.bound is not None:
        answer.estimate = min(answer.estimate, answer.certificate.bound)
