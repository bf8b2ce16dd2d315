"""Why a solve has failed, and where, going by the last state that it reached."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..errors import ExplainedFailure, NoSolution
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.laws.poles import fenced, poles
from ..fem.forms.laws.samples import FLAT, Samples
from ..fem.forms.weak_form import STATE, WeakForm
from ..fem.spaces.expansion import Expansion
from ..formulas.derivatives import derivative
from ..formulas.graph import apply, constant, substitute
from ..problem.equation import Equation
from ..problem.geometry import dot
from .continuation import FADED, FAR, Path
from .homotopies import cusp_bases
from .probe import Probe

_VANISHING = 0.1  # of the greatest diffusivity: what is left of it one short step before zero
_KEPT = 0.5  # of a supply's slope, further out: what saturates cannot run away
_FURTHER = np.array([0.9, 1, 2, 4, 8])
_HIGH_PECLET = 20.0  # ten times the limit beyond which Galerkin solutions oscillate


def ill_posed_at(discretisation: Discretisation, p: Expansion) -> str | None:
    """The message for an equation that is not finite or not elliptic at p, if it is not."""
    return _undefined_at(discretisation, p) or _degenerate_at(discretisation, p)


def across_a_pole(discretisation: Discretisation, guess: Expansion) -> str | None:
    """The message for a first guess that cannot stay on one side of a pole."""
    for side in discretisation.form.laws.poles:
        probe = Probe(discretisation, guess)
        if (beyond := probe(side) <= 0).any() and not beyond.all():
            nearest = np.where(beyond, probe(side), -np.inf)
            return (
                "the data put p on both sides of a pole of the equation, which it meets near "
                f"{probe.place_of(nearest)}, where p is {probe.state[0].flat[nearest.argmax()]:.4g}"
                "; limit that law, for example with max(its denominator, a small number)"
            )
    return None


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


def end_of_path(discretisation: Discretisation, path: Path) -> ExplainedFailure | None:
    """The failure of a continuation in the data that has come to a halt.

    A path also halts where the mesh cannot follow a law. So a solution is doubted only if the
    equation has a way to lose it, at the place where p is extreme.
    """
    if path.p is None or path.parameter == 1:
        return None
    probe, form = Probe(discretisation, path.p), discretisation.form
    reach = f"the solution can be followed up to {100 * path.parameter:.3g}% of the data"
    diffusivity = np.nan_to_num(probe(form.ellipticity), nan=np.inf)
    peclet = _cell_peclet(discretisation, probe, diffusivity)
    if peclet.max() > _HIGH_PECLET:
        return ExplainedFailure(
            f"{reach}. Then the flux changes with p too steeply for this mesh near "
            f"{probe.place_of(peclet)} (cell Péclet number {peclet.max():.2g}); refine the mesh "
            "there, or smooth that coefficient, for a soil with an air-entry pressure"
        )
    values = probe.state[0]
    for sign in sorted((1, -1), key=lambda each: -(each * (values - np.median(values))).max()):
        if cause := _loss(discretisation, probe, sign * values):
            return NoSolution(f"{reach}. Then {cause}")
    return ExplainedFailure(
        f"{reach}. Then Newton's method stalls {_steepest(probe, form)}, where the equation "
        "changes most with p; refine the mesh there, or smooth that law"
    )


def _loss(discretisation: Discretisation, probe: Probe, extreme: Array) -> str | None:
    """How the solution may get lost where `extreme` is greatest, if the equation has a way."""
    form, values = discretisation.form, probe.state[0]
    there, mean = np.unravel_index(extreme.argmax(), values.shape), probe.mean(values)
    place = f"near {probe.place_of(extreme)}, where p is {values[there]:.4g}"
    # On a coarse mesh the path turns early, so look further from the mean.
    pushes = _pushes(form.equation, mean + (values[there] - mean) * _FURTHER)
    diffusivity = np.nan_to_num(probe(form.ellipticity), nan=np.inf)
    further = probe(form.ellipticity, [2 * values - mean, *probe.state[1:]])
    greatest = diffusivity[np.isfinite(diffusivity)].max(initial=0)
    vanishes = np.fmin(diffusivity, further)[there] < _VANISHING * greatest
    is_forced = (pushes[:, 1] > 0).any() or not form.ellipticity.variables.isdisjoint(STATE[1:])
    if vanishes and is_forced and not form.laws.flux_jumps:
        return (
            f"the diffusivity tends to zero or negative values {place}, so there may be no "
            "solution: the medium cannot carry the flow. Try milder data, or a limit on p such as "
            "`at_least`"
        )
    slopes = np.diff(pushes) / np.diff(_FURTHER)
    grows = (pushes[:, 1] > 0) & (slopes[:, 0] > 0)
    grows &= ~(slopes[:, 1:] <= _KEPT * slopes[:, :1]).any(axis=1)  # or it meets a pole
    if not grows.any():
        return None
    return (
        f"it turns back or blows up {place}, so there may be no solution: a source or a reaction "
        "is too strong. Try milder data, a finer mesh, or an `initial` near another solution"
    )


def _pushes(equation: Equation, levels: Array) -> Array:
    """What the domain and each flux side supply at most (:, levels), towards the later levels."""
    regions = Samples.with_supplies(equation)
    tamed = [(at, fenced(at.supply, poles(at.supply, at, equation))) for at in regions]
    sign = np.sign(levels[1] - levels[0])
    return np.array(
        [
            [
                (sign * at.everywhere(substitute(law, {**FLAT, "p": constant(p)}))).max()
                for p in levels
            ]
            for at, law in tamed
        ]
    )


def _steepest(probe: Probe, form: WeakForm) -> str:
    slopes = [np.abs(each) for (_, j), each in probe.family(form.jacobian).items() if not j]
    steepness = np.nan_to_num(sum(slopes, 0 * probe.weights))
    return f"near {probe.place_of(steepness)}, p = {probe.state[0].flat[steepness.argmax()]:.4g}"


def _cell_peclet(discretisation: Discretisation, probe: Probe, diffusivity: Array) -> Array:
    """Of the advection that a flux has through its dependence on p at ∇p = 0."""
    equation = discretisation.form.equation
    speed = [derivative(a, "p") for a in equation.flux]
    width = (discretisation.volume / discretisation.size) ** (1 / discretisation.geometry.dimension)
    found = probe(apply("sqrt", dot(speed, speed)), probe.flat(probe.state[0]))
    return np.nan_to_num(width * found / diffusivity, posinf=0.0)
