"""Uptake that dies out at a level of p, as at zero concentration: Monod, Hill, √p or zero order.

If the data cannot take p past that level, there is a solution that stays on their side of it. What
the formula says on the other side is then of no account, and a straight line takes its place. So
Newton's method meets no pole, NaN or spurious solution there.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ....arrays import Array
from ....formulas.graph import ZERO, Node, apply, constant, substitute, variable
from ....formulas.steepness import is_polynomial
from ....problem.equation import Equation
from ....problem.limits import ROOT_OF_ROUNDING
from .samples import FLAT, SIZES, Samples, affine_zeros, given_values, is_of_p


@dataclass(frozen=True)
class DeadLevel:
    """p stays above the `level` if `sign` is 1, else below. `slope` is the steepest chord to it.

    There the term is at its `rest`, which is 0 unless it balances a source.
    """

    level: float
    sign: float
    slope: float
    rest: float = 0.0

    @classmethod
    def of(cls, uptake: Node, samples: Samples, equation: Equation) -> DeadLevel | None:
        """That of a term that takes p away, if it saturates or is undefined beyond the level."""
        if not is_of_p(uptake) or is_polynomial(uptake, "p"):
            return None
        levels = {each.value for each in affine_zeros(uptake) if each.is_constant}
        for level, sign in product(sorted(levels), (1.0, -1.0)):
            steps = sign * SIZES * (abs(level) or 1.0)
            values = samples.anywhere(uptake, level + np.r_[0, -steps[0], steps])
            chords = values[:, 2:] / steps
            dies = ((values[:, 0] == 0) | (values[:, 1] == 0) | np.isnan(values[:, 0])).all()
            if not (dies and (chords[:, 0] >= 0).all() and chords[:, 0].any()):
                continue
            found = cls(level, sign, _steepest(chords))
            if found.slope or np.isnan(values[:, 1]).any():
                for each in (found._balanced(uptake, samples), found):
                    if each and each._is_kept(equation):
                        return each
        return None

    def _balanced(self, uptake: Node, samples: Samples) -> DeadLevel | None:
        """The level nearby at which the term takes up the least supply, or feeds a sink."""
        least = self.sign * samples.bounds(self.at_rest(samples.supply) * self.sign)[0]
        if not least or uptake.variables != {"p"}:
            return None
        zeros = samples.zeros(uptake - least)[0]
        zeros = zeros[np.isclose(samples(uptake, zeros)[0], least, atol=0)]
        if not len(zeros):
            return None
        level = zeros[np.abs(zeros - self.level).argmin()]
        level -= self.sign * ROOT_OF_ROUNDING * abs(level - self.level)
        steps = self.sign * SIZES[SIZES > ROOT_OF_ROUNDING] * abs(level)
        values = samples(uptake, level + np.r_[0, steps])
        slope = _steepest((values[:, 1:] - values[:, :1]) / steps)
        return DeadLevel(float(level), self.sign, slope, float(values[0, 0]))

    @property
    def excess(self) -> Node:
        """How far p is from the level, on the side of the data."""
        return (variable("p") - self.level) * self.sign

    @property
    def _inside(self) -> float:
        return self.level + self.sign * SIZES[0] * (abs(self.level) or SIZES[0] ** 4)

    def held(self, uptake: Node) -> Node:
        """The term, with its last value beyond the level."""
        p = apply("max" if self.sign > 0 else "min", variable("p"), self._inside)
        return substitute(uptake, {"p": p})

    def continued(self, held: Node, steepest: Node | None, supply: Node) -> Node:
        """The `held` term, with a line beyond the level, and no steeper than the mesh can follow.

        That limit leaves the term free to balance the `supply`.
        """
        beyond = apply("min", self.excess, 0)
        if steepest is None:
            return held + beyond * (self.slope * self.sign)
        whole = (held - self.rest) * self.sign + beyond * apply("min", steepest, self.slope)
        limited = apply("min", steepest * self.excess + supply * self.sign, whole)
        is_steep = apply("lt", steepest, self.slope)
        return apply("where", is_steep, limited, whole) * self.sign + self.rest

    def at_rest(self, supply: Node) -> Node:
        """A supply with p flat at the level. A term that jumps there counts as dead."""
        at, beyond = (
            substitute(supply, {**FLAT, "p": constant(p)}) * self.sign
            for p in (self.level, 2 * self.level - self._inside)
        )
        return apply("where", apply("lt", at, beyond), beyond, at) * self.sign

    def _is_kept(self, equation: Equation) -> bool:
        """Whether the constant at the level is a subsolution; or a supersolution, for sign −1."""
        domain = Samples(equation)
        given = [*given_values(equation), (domain, equation.initial or constant(self.level))]
        for side, condition in equation.boundary.items():
            samples = Samples(equation, side)
            given += [
                (samples, a.at_most if self.sign > 0 else a.at_least) for a in condition.parts
            ]
        for samples, value in given:
            excess = (samples.everywhere(value) - self.level) * self.sign
            if (
                excess < -SIZES[0] * np.abs(excess).max(where=np.isfinite(excess), initial=0)
            ).any():
                return False
        flat = {**FLAT, "p": constant(self.level)}
        if any(substitute(each, flat) is not ZERO for each in equation.flux):
            return False
        regions = Samples.with_supplies(equation)
        bounds = (each.bounds(self.at_rest(each.supply) * self.sign) for each in regions)
        return all(low >= -SIZES[0] * high for low, high in bounds)


def _steepest(chords: Array) -> float:
    """Among those that longer ones fall well short of; 0 if the term does not saturate."""
    falls = chords > 2 * np.fmin.accumulate(chords[:, ::-1], axis=1)[:, ::-1]
    return float(chords.max(where=falls & np.isfinite(chords), initial=0))
