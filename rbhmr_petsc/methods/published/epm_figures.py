"""The error analysis of section 2, applied to the collateral bases of a run.

Errors are root mean squares of norms in L²(ω): over the snapshots, or along x for the solution.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...arrays import Array
from ...bases import epm_errors
from ...bases.epm import EmpiricalProjection
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.sampling import Sampler
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from .operator_bases import Projections
from .trained import Trained

_CHANNELS = ("reaction", "flux_x", "flux_y")

Figures = dict[str, dict[str, float | None]]


def collateral_figures(projections: Projections) -> Figures:
    """Each channel's sizes and a priori bounds."""
    return {
        _CHANNELS[channel]: {
            "modes": each.modes,
            "functionals": each.size,
            "intervals": len(each.pieces),
            "integration_error": each.integration_error,
            "a_priori_bound": epm_errors.a_priori_bound(each),
            "lebesgue_constant": float(epm_errors.lebesgue_constants(each).max()),
            "integration_bound": epm_errors.integration_bound(each),
        }
        for channel, each in projections.items()
    }


def measured_errors(team: Team, trained: Trained, p: Expansion) -> Figures:
    """Each channel's true errors, on the snapshots and on p, beside their estimates."""
    if trained.projections is None or trained.richer is None:
        return {}
    return team.on_first(1, partial(_measured, trained, trained.projections, trained.richer[0], p))


def channels_along(
    discretisation: Discretisation, p: Expansion, lines: int = 256
) -> dict[int, Array]:
    """The channels at p on `lines` across, evenly spread along x; (points, lines) each."""
    middles = (np.arange(lines) + 0.5) / lines * discretisation.x.length
    rows = np.searchsorted(np.cumsum(discretisation.x.weights), middles)
    channels = Sampler(discretisation.domain, p)(discretisation.form.operator, rows)
    return {i: each.T for i, each in channels.items()}


def projection_error(projection: EmpiricalProjection, columns: Array) -> float:
    """The RMS of ‖u − P_k^L[u]‖ over the `columns` (points, n)."""
    squares = projection.dictionary.weights @ (columns - projection(columns)) ** 2
    return float(np.sqrt(np.mean(squares)))


def _measured(
    trained: Trained, own: Projections, richer: Projections, p: Expansion, _: Team
) -> Figures:
    solved, found = trained.snapshots[trained.snapshots.solved], Figures()
    if not len(solved):
        return found
    samples = solved.evaluated(solved.discretisation.form.operator)
    at_solution = channels_along(solved.discretisation, p)
    for i, each in own.items():
        estimate = epm_errors.a_posteriori_estimate(each, richer[i], samples[i].T)
        found[_CHANNELS[i]] = {
            "snapshot_error": projection_error(each, samples[i].T),
            "a_posteriori_estimate": estimate.total,
            "monte_carlo_term": estimate.monte_carlo,
            "solution_error": projection_error(each, at_solution[i]),
            "solution_estimate": epm_errors.observed_bound(each, richer[i], at_solution[i]),
        }
    return found
