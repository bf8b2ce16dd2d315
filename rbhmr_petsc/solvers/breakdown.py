"""Why a solve has failed, and where, going by the last state that it reached."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.spaces.expansion import Expansion
from ..formulas.derivatives import derivative
from ..formulas.graph import apply
from ..problem.geometry import dot
from .continuation import FADED, FAR, Path
from .homotopies import cusp_bases
from .probe import Probe

_VANISHING = 0.1  # of the greatest diffusivity: what is left of it one short step before zero
_HIGH_PECLET = 20.0  # ten times the limit beyond which Galerkin solutions oscillate


def ill_posed_at(discretisation: Discretisation, p: Expansion) -> str | None:
    """The message for an equation that is not finite or not elliptic at p, if it is not."""
    return _undefined_at(discretisation, p) or _degenerate_at(discretisation, p)


def _undefined_at(discretisation: Discretisation, p: Expansion) -> str | None:
    probe = Probe(discretisation, p)
    undefined = ~np.isfinite(
        sum(probe.family(discretisation.form.residual).values(), 0 * probe.weights)
    )
    if not undefined.any():
        return None
    return (
        f"the equation is not finite (NaN or overflow) near {probe.place_of(undefined)}, where p "
        f"is {probe.state[0][undefined][0]:.4g}; check its sqrt, log and divisions, or give an "
        "`initial` for which they are defined"
    )


def _degenerate_at(discretisation: Discretisation, p: Expansion) -> str | None:
    probe = Probe(discretisation, p)
    diffusivity = np.nan_to_num(probe(discretisation.form.ellipticity), nan=np.inf)
    if diffusivity.min() > 0:
        return None
    lost = diffusivity <= 0
    spread = sum(
        (probe(each) - probe.mean(probe(each) * lost) / probe.mean(lost)) ** 2
        for each in discretisation.geometry.coordinates.values()
    )
    return (
        f"the diffusivity is zero or negative in {100 * probe.mean(lost):.2g}% of the domain, "
        f"round {probe.place_of(np.where(lost, -spread, -np.inf))}, so the equation does not "
        "determine p there; keep it positive, for example with max(..., a small number)"
    )


def end_at_cusp(discretisation: Discretisation, path: Path) -> str | None:
    """The message for a rounding of cusps that cannot fade, if the solution lies on one."""
    if path.p is None:
        return None
    probe = Probe(discretisation, path.p)
    bases = [np.abs(probe(base)) for base in cusp_bases(discretisation.form.equation)]
    nearness = np.nan_to_num(np.min(bases, axis=0), nan=np.inf)
    nearness[nearness == 0] = np.inf  # the flat side, such as saturated soil
    if not nearness.min() <= FAR * min(FAR * path.parameter, FADED):
        return None
    return (
        "the solution lies on a cusp of a coefficient, such as a soil's saturation, near "
        f"{probe.place_of(-nearness)}, where the flux changes with p too steeply to follow; "
        "smooth that coefficient, for a soil with an air-entry pressure"
    )


def end_of_path(discretisation: Discretisation, path: Path) -> str | None:
    """The message for a continuation in the data that has come to a halt."""
    if path.p is None or path.parameter == 1:
        return None
    probe = Probe(discretisation, path.p)
    reach = f"the solution can be followed up to {100 * path.parameter:.3g}% of the data"
    diffusivity = np.nan_to_num(probe(discretisation.form.ellipticity), nan=np.inf)
    peclet = _cell_peclet(discretisation, probe, diffusivity)
    if peclet.max() > _HIGH_PECLET:
        return (
            f"{reach}. Then the flux changes with p too steeply for this mesh near "
            f"{probe.place_of(peclet)} (cell Péclet number {peclet.max():.2g}), and the discrete "
            "problem may have no solution; refine the mesh there, or smooth that coefficient, for "
            "a soil with an air-entry pressure"
        )
    values = probe.state[0]
    extreme = np.abs(values - np.median(values))
    there = np.unravel_index(extreme.argmax(), values.shape)
    place = f"near {probe.place_of(extreme)}, where p is {values[there]:.4g}"
    # On a coarse mesh the path turns early, so look as far again from the median.
    further = [2 * values - np.median(values), *probe.state[1:]]
    least = np.fmin(diffusivity, probe(discretisation.form.ellipticity, further))[there]
    if least < _VANISHING * diffusivity[np.isfinite(diffusivity)].max(initial=0):
        return (
            f"{reach}. Then the diffusivity tends to zero or negative values {place}, so there "
            "may be no solution: the medium cannot carry the flow. Try milder data, or a limit "
            "on p such as `at_least`"
        )
    return (
        f"{reach}. Then it turns back or blows up {place}, so there may be no solution: a source "
        "or a reaction is too strong. Try milder data, a finer mesh, or an `initial` near another "
        "solution"
    )


def _cell_peclet(discretisation: Discretisation, probe: Probe, diffusivity: Array) -> Array:
    """Of the advection that a flux has through its dependence on p at ∇p = 0."""
    equation = discretisation.form.equation
    speed = [derivative(a, "p") for a in equation.flux]
    width = (discretisation.volume / discretisation.size) ** (1 / discretisation.geometry.dimension)
    found = probe(apply("sqrt", dot(speed, speed)), probe.flat(probe.state[0]))
    return np.nan_to_num(width * found / diffusivity, posinf=0.0)
