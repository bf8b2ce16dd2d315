"""An equation's flux, reaction and side fluxes, as the discrete equations take them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, reduce
from operator import add

import numpy as np

from ....formulas.derivatives import derivative
from ....formulas.graph import ONE, Node, apply, constant, substitute, variable
from ....formulas.intervals import enclose
from ....formulas.steepness import is_polynomial
from ....problem.equation import Equation
from ....problem.geometry import REFERENCE_AXES, dot
from .dead_cores import DeadLevel
from .jumps import blended, contrast, in_series, jumps, level_of, ramp
from .poles import fenced, poles
from .samples import GRADIENT, OBLIQUE, Samples, given_values
from .spacing import Spacing

# Times the diffusion between neighbouring Gauss points: the steepest that a reaction is made to
# switch. A steeper one pins p like a constraint, and Newton's steps no longer show its error.
_STEEPNESS = 10.0
THINNEST = 1e-9  # of the domain: the layer whose conductance is the steepest switch of a side


class _Term:
    """A flux's component, or a term of an outflow, with what is singular about it."""

    def __init__(self, law: Node, samples: Samples, equation: Equation, is_flux: bool) -> None:
        self.dead = None if is_flux else DeadLevel.of(law, samples, equation)
        self.law = self.dead.held(law) if self.dead else law
        self.poles = poles(self.law, samples, equation)
        self.jumps = jumps(self.law, samples)
        self.law = fenced(self.law, self.poles) if self.poles else self.law

    def for_part(self, law: Node) -> _Term:
        """The same findings, for a formula that this one holds."""
        other = copy(self)
        other.law = fenced(law, self.poles) if self.poles else law
        return other


class Laws:
    """`are_plain` if the discrete equations take all as written."""

    def __init__(self, equation: Equation) -> None:
        self._equation, domain = equation, Samples(equation)
        outflows: dict[str | None, Node] = {None: equation.reaction}
        outflows |= {s: -c.value for s, c in equation.boundary.items() if not c.dirichlet}
        self._outflows: dict[str | None, list[_Term]] = {}
        with np.errstate(all="ignore"):
            # The components share their law as a rule, so one look at their sum serves all.
            whole = _Term(
                dot(
                    equation.flux,
                    [constant(OBLIQUE[name]) for name in GRADIENT[: len(equation.flux)]],
                ),
                domain,
                equation,
                True,
            )
            self._flux = [whole.for_part(each) for each in equation.flux]
            for side, law in outflows.items():
                if not is_polynomial(law, "p"):
                    samples = Samples(equation, side) if side else domain
                    terms = [_Term(each, samples, equation, False) for each in summands(law)]
                    if any(each.dead or each.poles or each.jumps for each in terms):
                        self._outflows[side] = terms
        self._terms = [*self._flux, *(each for terms in self._outflows.values() for each in terms)]
        self.can_be_eased = any(each.dead or each.jumps for each in self._terms)
        self.flux_jumps = any(each.jumps for each in self._flux)
        # The sides, and None for the domain, whose outflow turns on and off at some p.
        self.switching = [
            side
            for side, terms in self._outflows.items()
            if any(each.dead or each.jumps for each in terms)
        ]
        self.switching_sides = [side for side in self.switching if side]
        self.poles = [side for each in self._terms for part in each.poles.values() for side in part]
        self.are_singular = any(each.dead or each.poles for each in self._terms)
        self.are_plain = not (self.can_be_eased or self.poles)

    def within_levels(self, formula: Node) -> Node:
        """With p kept on its side of each dead level, which it passes only by the mesh's error."""
        p = variable("p")
        for dead in filter(None, (each.dead for each in self._terms)):
            p = apply("max" if dead.sign > 0 else "min", p, dead.level)
        return formula if is_polynomial(formula, "p") else substitute(formula, {"p": p})

    def on(
        self, spacing: Spacing, mapped: Callable[[Node], Node], state: tuple[str, ...]
    ) -> tuple[tuple[Node, ...], dict[str | None, Node]]:
        """The flux; and the outflows that change, by side, with the reaction under None.

        `mapped` gives a formula in the reference coordinates and the `state`.
        """
        equation, geometry = self._equation, self._equation.geometry
        extents = [ONE, geometry.width, geometry.height]
        spans = [geometry.x1 - geometry.x0, 1.0, 1.0]
        own, mean = (
            [h + equation.easing * span for h, span in zip(each, spans, strict=False)]
            for each in (spacing.own, spacing.mean)
        )

        def tamed(term: _Term, steepest: Node | None, has_gradient: bool) -> Node:
            shares = {}
            for comparison, size in term.jumps.items():
                level = mapped(level_of(comparison))
                rate = derivative(level, state[0])
                changes = [
                    h * (derivative(level, axis) + rate * variable(slope))
                    for h, axis, slope in zip(own, REFERENCE_AXES, state[1:], strict=False)
                ] * has_gradient
                changes += [rate * size / steepest] if steepest else []
                shares[comparison] = ramp(comparison, apply("sqrt", dot(changes, changes)))
                if equation.lagged and not steepest:
                    shares[comparison] = in_series(shares[comparison], self._contrasts[comparison])
            return blended(term.law, shares) if shares else term.law

        outflows = {}
        for side, terms in self._outflows.items():
            if side is None:
                rates = [ONE / (h * extent) for h, extent in zip(mean, extents, strict=False)]
                steepest = dot(rates, rates) * (_STEEPNESS * self.diffusivity)
            else:
                steepest = constant(self.diffusivity / (THINNEST + equation.easing) / spans[0])
            least, laws = _least(steepest, equation), []
            for term in terms:
                law, dead = tamed(term, steepest, side is None), term.dead
                if dead:
                    limit = None if dead.slope <= least else steepest
                    law = dead.continued(law, limit, dead.at_rest(Samples(equation, side).supply))
                laws.append(law)
            outflows[side] = reduce(add, laws)
        return tuple(tamed(each, None, True) for each in self._flux), outflows

    @cached_property
    def _contrasts(self) -> dict[Node, float]:
        diffusivity = dot(self._diffusivities, [ONE] * len(self._flux))
        domain = Samples(self._equation)
        return {jump: contrast(diffusivity, jump, domain) for jump in self._flux[0].jumps}

    @property
    def _diffusivities(self) -> list[Node]:
        return [derivative(*pair) for pair in zip(self._equation.flux, GRADIENT, strict=False)]

    @cached_property
    def diffusivity(self) -> float:
        """About the greatest at the Dirichlet data."""
        equation = self._equation
        slopes = self._diffusivities
        levels = [samples(value).ravel() for samples, value in given_values(equation)]
        for p in (np.concatenate([[np.nan], *levels]), 0.0, 1.0):
            found = np.array([Samples(equation)(each, p) for each in slopes])
            if largest := found.max(where=np.isfinite(found), initial=0):
                return float(largest)
        return 1.0


def _least(formula: Node, equation: Equation) -> float:
    """A lower bound over the domain, or NaN."""
    geometry = equation.geometry
    box = dict.fromkeys(REFERENCE_AXES, (np.float64(0), np.float64(1)))
    box["x"] = np.float64(geometry.x0), np.float64(geometry.x1)
    return float(enclose([formula], box)[formula][0])


def summands(node: Node, sign: float = 1.0) -> Iterator[Node]:
    """The terms of a law, as far as they hold p."""
    signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}.get(node.operation)
    if signs is None or "p" not in node.variables:
        yield node * sign
    else:
        for each, own in zip(node.arguments, signs, strict=True):
            yield from summands(each, sign * own)
