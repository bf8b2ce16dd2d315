"""Laws that change with p within a small part of its range, and gentler ones that lead to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.laws.jumps import level_of
from ..fem.forms.laws.laws import summands
from ..fem.forms.laws.samples import SIZES, Samples, affine_zeros, given_values
from ..fem.spaces.expansion import Expansion
from ..formulas.derivatives import derivative
from ..formulas.graph import ZERO, Node, ordered, substitute, variable
from ..formulas.steepness import is_polynomial
from ..problem.equation import Equation
from ..ranges import some
from .probe import Probe

_STEEP = 10.0  # a contrast, or a range over a width, below which Newton's method seldom fails
_USUAL_SHARE, _CLOSE = 1e-2, np.logspace(-7, -3, 9)  # both of the range of p
_PLATEAU = 0.99  # of the greatest diffusivity


@dataclass(frozen=True)
class SteepLaws:
    """The p from which the diffusivity falls away, and where each term of the reaction `peaks`.

    Stretched to the `share`, the narrowest of these fills the range of p.
    """

    level: float | None
    peaks: list[float | None]
    share: float

    @classmethod
    def of(cls, discretisation: Discretisation, near: Expansion) -> SteepLaws | None:
        """For the values of p that the data and a guess have. None if nothing is steep there."""
        equation = discretisation.form.equation
        if discretisation.form.laws.flux_jumps:
            return None
        known = [samples.everywhere(value).ravel() for samples, value in given_values(equation)]
        values = np.concatenate([*known, Probe(discretisation, near).state[0].ravel()])
        p, domain = np.linspace(np.nanmin(values), np.nanmax(values), 2001), Samples(equation)
        found = [_edge(derivative(equation.flux[0], "p_x"), domain, p)]
        is_plain = not discretisation.form.laws.are_singular  # a pole would pass for a peak
        found += [_peak(t, domain, p) if is_plain else None for t in summands(equation.reaction)]
        if not any(found):
            return None
        level, *peaks = (each and each[0] for each in found)
        share = min(each[1] for each in found if each) / (np.ptp(p) or np.inf)
        return cls(level, peaks, min(share or _USUAL_SHARE, _USUAL_SHARE))

    @property
    def centre(self) -> float:
        """A level of p from which to start."""
        return next(each for each in (self.level, *self.peaks) if each is not None)

    def stretched(self, equation: Equation, share: float) -> Equation:
        """The equation whose steep laws feel only that `share` of a change in p.

        A peak of the reaction falls as it widens, so that it keeps its integral.
        """

        def wider(law: Node, centre: float | None) -> Node:
            if centre is None or share == 1:
                return law
            return substitute(law, {"p": (variable("p") - centre) * share + centre})

        reaction = ZERO
        for term, peak in zip(summands(equation.reaction), self.peaks, strict=True):
            reaction += term if peak is None else wider(term, peak) * share
        flux = tuple(wider(each, self.level) for each in equation.flux)
        return replace(equation, flux=flux, reaction=reaction)


def _marked(law: Node, p: Array) -> Array:
    """With the values that the formula names, since a narrow feature may fall between the rest."""
    marks = [each.value for each in affine_zeros(law) if each.is_constant]
    for node in ordered([law]):
        if node.operation in ("lt", "le"):
            marks += [each.value for each in affine_zeros(level_of(node)) if each.is_constant]
        elif node.operation == "table" and node.arguments[0] is variable("p"):
            marks += some(node.value.breaks, len(p)).tolist()
    steps = np.ptp(p) * np.r_[0, _CLOSE, -_CLOSE]
    return np.r_[p, np.add.outer(marks, steps).ravel()]


def _edge(diffusivity: Node, domain: Samples, known: Array) -> tuple[float, float] | None:
    """The end of its plateau, and the distance in which it then falls."""
    if "p" not in diffusivity.variables:
        return None
    p = np.r_[_marked(diffusivity, known), known[0] - SIZES, known[-1] + SIZES]
    values = np.nan_to_num(domain(diffusivity, p), posinf=0.0).clip(np.finfo(float).tiny)
    values, inside = np.exp(np.log(values).mean(axis=0)), (known[0] <= p) & (p <= known[-1])
    is_low = _STEEP * values < values[inside].max()
    if not is_low.any():
        return None
    top = p[inside & (values >= _PLATEAU * values[inside].max())]
    distances = np.abs(top[:, None] - p[is_low]).min(axis=1)
    return float(top[distances.argmin()]), float(distances.min())


def _peak(term: Node, domain: Samples, known: Array) -> tuple[float, float] | None:
    """The place and the width of a narrow one."""
    if is_polynomial(term, "p"):
        return None
    p = _marked(term, known)
    p = p[(known[0] <= p) & (p <= known[-1])]
    sizes = np.nan_to_num(np.abs(domain.anywhere(term, p)), posinf=0.0).max(axis=0)
    is_high = _STEEP * sizes > sizes.max()
    is_narrow = (
        is_high.any()
        and _STEEP * is_high[: len(known)].mean() < 1
        and not is_high[[0, len(known) - 1]].any()
    )
    top = float(p[sizes.argmax()]) if is_narrow else None
    return None if top is None else (top, float(np.abs(p[~is_high] - top).min()))
