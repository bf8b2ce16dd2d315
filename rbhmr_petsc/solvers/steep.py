"""Diffusivities that change with p by orders of magnitude, as that of a sand above its water."""

from __future__ import annotations

import numpy as np

from ..fem.forms.discretisation import Discretisation
from ..fem.forms.laws.samples import SIZES, Samples, affine_zeros, given_values
from ..fem.spaces.expansion import Expansion
from ..formulas.derivatives import derivative
from .probe import Probe

_STEEP = 10.0  # a contrast that Newton's method alone seldom fails on
_PLATEAU = 0.99  # of the greatest diffusivity


def steep_level(discretisation: Discretisation, near: Expansion) -> float | None:
    """The p from which the diffusivity falls away, among those of the data and of a guess.

    None if it falls little, or by jumps.
    """
    equation = discretisation.form.equation
    diffusivity, domain = derivative(equation.flux[0], "p_x"), Samples(equation)
    if "p" not in diffusivity.variables or discretisation.form.laws.flux_jumps:
        return None
    known = [samples.everywhere(value) for samples, value in given_values(equation)]
    known.append(Probe(discretisation, near).state[0])
    low, high = (
        f(np.concatenate([each.ravel() for each in known])) for f in (np.nanmin, np.nanmax)
    )
    marks = [each.value for each in affine_zeros(diffusivity) if each.is_constant]
    p = np.r_[np.linspace(low, high, 1001), marks, low - SIZES, high + SIZES]
    values = np.nan_to_num(domain(diffusivity, p), posinf=0.0).clip(np.finfo(float).tiny)
    values, inside = np.exp(np.log(values).mean(axis=0)), (low <= p) & (p <= high)
    is_low = _STEEP * values < values[inside].max()
    if not is_low.any():
        return None
    top = p[inside & (values >= _PLATEAU * values[inside].max())]
    return float(top[np.abs(top[:, None] - p[is_low]).min(axis=1).argmin()])
