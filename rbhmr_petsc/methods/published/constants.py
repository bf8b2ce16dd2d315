"""The constants of the paper's estimator, found as its sections 3.5.1 and 4 describe."""

from __future__ import annotations

import copy
from itertools import product
from typing import Any, cast

import numpy as np

from ...arrays import Array
from ...bounds.inf_sup import inf_sup
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion, slopes_at, values_at
from ...fem.hyper_reduction import Quadrature
from ...fem.norms import h1_seminorm
from ...fem.sampling import Sampler, evenly
from ...fem.weak_form import Integrands
from ...formulas.derivatives import derivative
from ...formulas.graph import ZERO, substitute
from ...runtime.team import Team

_MOST_CELLS = 5000
_MOST_CELLS_A_SIDE = 500
_SAMPLED_POINTS = 400
_GRADIENT = ("p_x", "p_y")


def moderate(space: Discretisation) -> Discretisation:
    """The mesh for the singular values, which hardly change on finer ones."""
    shrink = min(np.sqrt(_MOST_CELLS / space.cells), 1.0)
    return space.capped(
        *(int(np.clip(round(n * shrink), 8, _MOST_CELLS_A_SIDE)) for n in space.mesh)
    )


def approximate_inf_sup(one: Team, space: Discretisation, p: Expansion, rule: Quadrature) -> float:
    """β_app: the inf-sup constant of the Jacobian whose coefficients `rule` projects."""
    eta = space.y.points

    def projected(x: Array, at: Array, _state: Any) -> dict[Any, Array]:
        position = (x[:, 0] - space.x.nodes[0]) / space.x.length
        along, rise = values_at(p.x, position), slopes_at(p.x, position) / space.x.length
        across, slopes = space.y.values(p.y)[rule.points].T, space.y.slopes(p.y)[rule.points].T
        state = along @ across, rise @ across, along @ slopes
        entries = space.form.jacobian(x, eta[rule.points], state)
        return {
            key: entries[key] @ _between(eta, each.basis @ each.fit, at).T
            for key, each in (rule.projections or {}).items()
        }

    form = copy.copy(space.form)
    form.jacobian = cast(Integrands, projected)
    return inf_sup(one, Discretisation(form, *moderate(space).mesh), p)


def _between(points: Array, rows: Array, at: Array) -> Array:
    """The linear interpolant of `rows`, given at unevenly spaced `points`."""
    return values_at(rows, np.interp(at, points, np.linspace(0, 1, len(points))))


def inverse_constant(space: Discretisation, exponent: float) -> float:
    """c_h = (H² + h²)^((2 − p)/2p), for the Sobolev exponent p."""
    squared_diameter = space.x.step**2 + (space.y.step * space.width.max()) ** 2
    return float(squared_diameter ** ((2 - exponent) / (2 * exponent)))


def lipschitz_estimate(space: Discretisation, p: Expansion, exponent: float) -> float | None:
    """L = 2 max|d′| + max|d″| c_h |p|₁, with the maxima taken at p and embedding constants of 1.

    It is None unless the nonlinearity is that of the paper, a flux d(x, y, p)∇p.
    """
    if not _is_diffusion(space):
        return None
    equation, sizes = space.form.equation, []
    entries = {
        (i, j): derivative(equation.flux[i], _GRADIENT[j]) for i, j in product((0, 1), repeat=2)
    }
    rows, columns = (evenly(_SAMPLED_POINTS, 2 * cells) for cells in space.mesh)
    for _ in range(2):
        entries = {key: derivative(each, "p") for key, each in entries.items()}
        mapped = Integrands({key: space.form.mapped(each) for key, each in entries.items()}, True)
        peaks = np.zeros((2, 2))
        for key, values in Sampler(space, p)(mapped, rows, columns).items():
            peaks[key] = np.abs(values).max()
        sizes.append(np.linalg.norm(peaks, 2) if np.isfinite(peaks).all() else np.inf)
    return float(
        2 * sizes[0] + sizes[1] * inverse_constant(space, exponent) * h1_seminorm(space, p)
    )


def _is_diffusion(space: Discretisation) -> bool:
    """Whether F′ depends on the solution through a coefficient d(x, y, p) alone."""
    equation, state = space.form.equation, {"p", *_GRADIENT}
    rest = [substitute(a, dict.fromkeys(_GRADIENT, ZERO)) for a in equation.flux]
    rest += [equation.reaction, *(side.value for side in equation.boundary.values())]
    affine = not any(derivative(each, by).variables & state for each in rest for by in state)
    coefficients = [derivative(a, by) for a in equation.flux for by in _GRADIENT]
    return affine and not any(each.variables & set(_GRADIENT) for each in coefficients)
