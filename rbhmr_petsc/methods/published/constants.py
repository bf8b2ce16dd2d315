"""The constants of the paper's estimator, found as its sections 3.5.1 and 4 describe."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ...arrays import Array
from ...bounds.inf_sup import inf_sup
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Rule
from ...fem.forms.region import Region, directions
from ...fem.forms.sampling import Sampler
from ...fem.forms.weak_form import Integrands
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...formulas.derivatives import derivative
from ...formulas.graph import ZERO, substitute
from ...formulas.program import evaluate
from ...ranges import evenly
from ...runtime.team import Team
from .section import SLICES, line_of

_GRADIENT = ("p_x", "p_y")


def moderate(discretisation: Discretisation, nodes: int = 5200) -> Discretisation:
    """The mesh on which β, β_app and γ are computed. They hardly change with more `nodes`."""
    return discretisation.shrunk(nodes)


def approximate_inf_sup(
    one: Team, discretisation: Discretisation, p: Expansion, rule: Rule
) -> float:
    """β_app: the inf-sup constant of the Jacobian whose coefficients `rule` projects."""
    projected = _ProjectedJacobian(discretisation, p, rule)
    return inf_sup(one, _WithJacobian(moderate(discretisation), projected), p)


class _ProjectedJacobian(Integrands):
    """P_k^L of the Jacobian's coefficients at p, on any grid, whatever state comes with it."""

    def __init__(self, discretisation: Discretisation, p: Expansion, rule: Rule) -> None:
        super().__init__(discretisation.form.jacobian.formulas, derivatives=True)
        self._x, self._y, self._p, self._rule = discretisation.x, line_of(discretisation), p, rule

    def __call__(self, place: Mapping[str, Any], state: Iterable[Any] = ()) -> dict[Any, Array]:
        p, eta, chosen = self._p, self._y.points, self._rule.points
        along = [self._x.fractions(place["x"][:, 0])]
        state = [
            self._x.probe(p.x, along, i) @ self._y.at_points(p.y, j)[chosen].T
            for i, j in map(directions, range(3))
        ]
        entries = super().__call__({"x": place["x"], "eta": eta[chosen]}, state)
        return {
            key: entries[key] @ [np.interp(place["eta"], eta, f) for f in (one.basis @ one.fit).T]
            for key, one in (self._rule.projections or {}).items()
        }


class _WithJacobian(Discretisation):
    """The same spaces and sides, with other coefficients in the domain's Jacobian."""

    def __init__(self, discretisation: Discretisation, jacobian: Integrands) -> None:
        super().__init__(discretisation.form, discretisation.x, discretisation.section)
        self._domain = replace(discretisation.domain, jacobian=jacobian)

    @cached_property
    def domain(self) -> Region:
        return self._domain


def inverse_constant(discretisation: Discretisation, exponent: float) -> float:
    """c_h = (H² + h²)^((2 − p)/2p), for the Sobolev exponent p.

    H and h are the least widths of a cell over the degree squared, as in an inverse inequality.
    """
    along, across = (
        line.widths.min() / line.degree**2 for line in (discretisation.x, line_of(discretisation))
    )
    across *= evaluate(discretisation.geometry.width, x=discretisation.x.points).max()
    return float((along**2 + across**2) ** ((2 - exponent) / (2 * exponent)))


def lipschitz_estimate(
    discretisation: Discretisation, p: Expansion, exponent: float
) -> float | None:
    """L = 2 max|d′| + max|d″| c_h |p|₁, with the maxima taken at p and embedding constants of 1.

    It is None unless the nonlinearity is that of the paper, a flux d(x, y, p)∇p.
    """
    if not _is_diffusion(discretisation):
        return None
    form, equation, sizes = discretisation.form, discretisation.form.equation, []
    entries = {
        (i, j): derivative(equation.flux[i], _GRADIENT[j]) for i, j in product((0, 1), repeat=2)
    }
    rows, columns = (evenly(SLICES, count) for count in discretisation.shape)
    for _ in range(2):
        entries = {key: derivative(each, "p") for key, each in entries.items()}
        mapped = Integrands({key: form.mapped(each) for key, each in entries.items()}, True)
        peaks = np.zeros((2, 2))
        for key, values in Sampler(discretisation.domain, p)(mapped, rows, columns).items():
            peaks[key] = np.abs(values).max()
        sizes.append(np.linalg.norm(peaks, 2) if np.isfinite(peaks).all() else np.inf)
    steepness = inverse_constant(discretisation, exponent) * h1_seminorm(discretisation, p)
    return float(2 * sizes[0] + sizes[1] * steepness)


def _is_diffusion(discretisation: Discretisation) -> bool:
    """Whether F′ depends on the solution through a coefficient d(x, y, p) alone."""
    equation, state = discretisation.form.equation, {"p", *_GRADIENT}
    rest = [substitute(a, dict.fromkeys(_GRADIENT, ZERO)) for a in equation.flux]
    rest += [equation.reaction, *(side.value for side in equation.boundary.values())]
    affine = not any(derivative(each, by).variables & state for each in rest for by in state)
    coefficients = [derivative(a, by) for a in equation.flux for by in _GRADIENT]
    return affine and not any(each.variables & set(_GRADIENT) for each in coefficients)
