"""A separable stand-in for the Jacobian, which scales residuals to the errors they cause."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fem.discretisation import WALLS, Discretisation
from ..fem.expansion import Expansion
from ..fem.sampling import ALL, Sampler, evenly
from .residual import require_elliptic

_LINES = 12


class SeparableModel:
    """∂F_i/∂u_i ≈ along(x)·across[i](η) at the Gauss points, from a few lines each way.

    `across[0]` and `walls` keep the parts of the reaction and of the Robin terms that add to
    the stiffness. `contrast` is the largest factor by which the model was seen to overstate
    the diffusivity.
    """

    def __init__(self, space: Discretisation, p: Expansion, slices: Array) -> None:
        sample, jacobian = Sampler(space, p), space.form.jacobian
        rows, columns = evenly(_LINES, 2 * space.x.cells), evenly(_LINES, 2 * space.y.cells)
        rows = np.union1d(rows, slices[evenly(_LINES, len(slices))] if len(slices) else rows)
        upright, level = sample(jacobian, rows, ALL), sample(jacobian, ALL, columns)
        logs = [{i: _log_size(lines[i, i]) for i in (1, 2)} for lines in (upright, level)]
        along = (logs[1][1] + logs[1][2]).mean(axis=1) / 2
        along -= along.mean()
        across = {i: (logs[0][i] - along[rows, None]).mean(axis=0) for i in (1, 2)}
        excess = [along[rows, None] + across[i] - logs[0][i] for i in (1, 2)]
        excess += [along[:, None] + across[i][columns] - logs[1][i] for i in (1, 2)]
        self.contrast = float(np.exp(max(each.max() for each in excess)))
        self.along = np.exp(along)
        self.across = {i: np.exp(values) for i, values in across.items()}
        reaction = upright.get((0, 0), np.zeros(logs[0][1].shape))
        self.across[0] = _stiffening(reaction / self.along[rows, None])
        self.walls = np.zeros(2)
        for side, wall in space.flux_sides(WALLS):
            _, slope = space.side_terms(side, space.x.points, sample.x_values @ p.y[wall])
            self.walls[wall] = _stiffening(slope / self.along)


def sampled_ellipticity(space: Discretisation, p: Expansion) -> float:
    """The least diffusivity on a subgrid, which must be positive."""
    rows, columns = evenly(128, 2 * space.x.cells), evenly(128, 2 * space.y.cells)
    values = Sampler(space, p)(space.form.checked, rows, columns).get("ellipticity", 0.0)
    least = float(np.fmin.reduce(values, None))
    require_elliptic(least)
    return least


def _log_size(values: Array) -> Array:
    size = np.nan_to_num(np.abs(values), posinf=0.0)
    return np.log(np.maximum(size, 1e-30 * size.max() or 1.0))


def _stiffening(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0.0).min(axis=0).clip(min=0.0)
