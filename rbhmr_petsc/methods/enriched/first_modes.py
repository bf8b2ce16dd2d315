"""The modes that enrichment starts from."""

from __future__ import annotations

import numpy as np

from ...bases.compression import Compression, with_more_modes
from ...bases.pod import pod
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ...solvers.transverse_newton import solve_transverse
from ...systems.transverse import TransverseProblems

COARSE_ERROR = 1e-2  # relative: a coarse solution is no closer to the fine one
_SAMPLES = 12  # a start needs few, and only roughly: enrichment finds the rest


def first_modes(
    team: Team, discretisation: Discretisation, coarse: Expansion, seed: int
) -> Expansion:
    """A coarse solution on this mesh, with the POD of transverse snapshots added to its modes.

    The parameters (x, U, U′) are drawn along the coarse solution's leading coefficient, at
    two quadrature points a sample.
    """
    p = discretisation.interpolate_and_lift(coarse)
    compression = Compression(team, discretisation, p)
    p = compression.within(COARSE_ERROR * h1_seminorm(discretisation, p))
    leading = compression.expansion.truncated(1)
    if not leading.mode_count:
        return p
    strata = np.random.default_rng(seed).random((_SAMPLES, 2)) + np.arange(_SAMPLES)[:, None]
    position = strata[team.share(_SAMPLES)] / _SAMPLES
    parameters = np.stack(
        [
            discretisation.x.start + discretisation.x.length * position,
            *(
                discretisation.x.probe(leading.coefficients, [position], order)[..., 0]
                for order in (0, 1)
            ),
        ],
        axis=-1,
    )
    section = discretisation.section
    # Across a plane, every Newton step of a snapshot takes a sparse LU.
    small = section if section.dimension == 1 else coarse.spaces[1]
    start = np.tile(small.interpolated(section, leading.modes).T, (len(position), 1))
    problems = TransverseProblems(discretisation.with_spaces(section=small), parameters)
    profiles, _ = solve_transverse(team, problems, start, COARSE_ERROR)
    sizes = np.linalg.norm(profiles, axis=1, keepdims=True)
    snapshots = profiles / np.where(sizes > 0, sizes, 1.0)
    modes = pod(team, snapshots, _SAMPLES // 2, COARSE_ERROR**2).modes
    return with_more_modes(discretisation, p, section.interpolated(small, modes))
