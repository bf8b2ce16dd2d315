"""The modes that enrichment starts from."""

from __future__ import annotations

import numpy as np

from ...bases.compression import Compression, with_more_modes
from ...bases.pod import pod
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion, slopes_at, values_at
from ...fem.norms import h1_seminorm
from ...runtime.team import Team
from ...systems.transverse import TransverseProblems, solve_transverse

_SAMPLES = 12
_SNAPSHOT_MODES = 6
_COARSE_ACCURACY = 1e-2


def first_modes(team: Team, space: Discretisation, coarse: Expansion, seed: int) -> Expansion:
    """A coarse solution on this mesh, with the POD of transverse snapshots added to its modes.

    The parameters (x, U, U′) are drawn along the coarse solution's leading coefficient, at
    two quadrature points a sample.
    """
    p = space.adopt(coarse)
    compression = Compression(team, space, p)
    p = compression.within(_COARSE_ACCURACY * h1_seminorm(space, p))
    leading = compression.expansion.truncated(1)
    if not leading.mode_count:
        return p
    strata = np.random.default_rng(seed).random((_SAMPLES, 2)) + np.arange(_SAMPLES)[:, None]
    position = strata[team.share(_SAMPLES)] / _SAMPLES
    parameters = np.stack([
        space.x.nodes[0] + space.x.length * position,
        values_at(leading.coefficients, position)[..., 0],
        slopes_at(leading.coefficients, position)[..., 0] / space.x.length,
    ], axis=-1)  # fmt: skip
    start = np.tile(leading.modes.T, (len(position), 1))
    profiles, _ = solve_transverse(team, TransverseProblems(space, parameters), start, 1e-2)
    sizes = np.linalg.norm(profiles, axis=1, keepdims=True)
    snapshots = profiles / np.where(sizes > 0, sizes, 1.0)
    return with_more_modes(space, p, pod(team, snapshots, _SNAPSHOT_MODES, 1e-4).modes)
