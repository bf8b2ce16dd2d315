"""The paper's a posteriori estimator (section 3.5).

Its Δ rests on the EPM residual and on estimated constants, so it can fall below the true error.
It is reported for comparison and certifies nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ...arrays import Array
from ...bounds.certificate import proximity
from ...bounds.inf_sup import continuity, inf_sup
from ...bounds.residual import Residual, empirical_residual, exact_residual
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Rule
from ...fem.forms.weak_form import WeakForm
from ...fem.norms.dual import dual_norm
from ...fem.spaces.expansion import Expansion
from ...formulas.graph import ZERO
from ...runtime.team import Team
from .constants import approximate_inf_sup, inverse_constant, lipschitz_estimate, moderate
from .load import full_load


@dataclass(frozen=True, eq=False)
class Rules:
    """P_k^L and P_k′^L′ for the channels, and P_k′^L′ for the Fréchet derivative."""

    own: Rule
    richer: Rule
    derivative: Rule


def paper_estimator(
    team: Team,
    discretisation: Discretisation,
    p: Expansion,
    rules: Rules | None,
    exponent: float,
    residual: Residual | None = None,
) -> dict[str, float | None]:
    """Proposition 3.3 for the Sobolev `exponent`; `rules` is None for exact integration."""
    model, epm, exact_epm = residual_norms(team, discretisation, p, rules, residual)
    small = moderate(discretisation)
    jobs: list[Callable[[Team], float | None]] = [
        partial(inf_sup, discretisation=small, p=p),
        lambda one: (
            approximate_inf_sup(one, discretisation, p, rules.derivative) if rules else None
        ),
        partial(continuity, discretisation=small, p=p),
        lambda _: lipschitz_estimate(discretisation, p, exponent),
    ]
    beta, beta_app, gamma, lipschitz = team.spread(jobs)
    figures = {
        "model_residual": model,
        "epm_residual": epm,
        "exact_epm_residual": exact_epm,
        "beta": beta,
        "beta_app": beta_app,
        "gamma": gamma,
        "lipschitz": lipschitz,
        "inverse_constant": (inverse := inverse_constant(discretisation, exponent)),
        **dict.fromkeys(("tau", "delta", "delta_exact", "effectivity_limit")),
    }
    stability = beta_app if rules else beta
    if stability and gamma and lipschitz is not None:
        tau, figures["delta"] = proximity(model + epm, stability, lipschitz * inverse)
        _, figures["delta_exact"] = proximity(model + exact_epm, stability, lipschitz * inverse)
        condition = gamma * inverse / stability
        figures["effectivity_limit"] = effectivity_limit(model, epm, tau, condition)
        figures["tau"] = tau
    return {key: v if v is not None and math.isfinite(v) else None for key, v in figures.items()}


def residual_norms(
    team: Team,
    discretisation: Discretisation,
    p: Expansion,
    rules: Rules | None,
    residual: Residual | None = None,
) -> tuple[float, float, float]:
    """The dual norms of P_k^L F, of P_k′^L′ F − P_k^L F and of F − P_k^L F.

    Each is the H¹ seminorm of a Riesz representative. The source is never projected.
    `residual` is F itself, if that is at hand.
    """
    whole = (residual or exact_residual(team, discretisation, p)).rows()
    if rules is None:
        return dual_norm(team, discretisation, whole), 0.0, 0.0
    operator = discretisation.with_form(
        WeakForm(replace(discretisation.form.equation, source=ZERO))
    )
    projected = empirical_residual(team, operator, p, rules.own).rows()
    lost: Array = whole + full_load(team, discretisation) - projected
    seen = empirical_residual(team, operator, p, rules.richer).rows() - projected
    model, epm, exact_epm = (
        dual_norm(team, discretisation, rows) for rows in (whole - lost, seen, lost)
    )
    return model, epm, exact_epm


def effectivity_limit(model: float, epm: float, tau: float, condition: float) -> float | None:
    """4·condition/C_err, the proven limit of Δ over the error; None unless τ ≤ C_err/2."""
    if not epm < model:
        return None
    margin = (model - epm) / (model + epm)
    return 4 * condition / margin if tau <= margin / 2 else None
