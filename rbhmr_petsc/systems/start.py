"""The first guess for Newton's method."""

from __future__ import annotations

import numpy as np

from ..bases.compression import factorise
from ..fem.assembly import Assembler
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..formulas.program import evaluate
from ..runtime.team import Team
from .newton import ExplainedFailure
from .survey import Survey

_SAMPLED_NODES = 129**2  # a start needs no more detail
_LEVELS = 4.0 ** np.arange(-20, 21)  # sizes of p among which a balance is sought
_EXTREME_INTERVALS = 32  # each way, to find about the least and the greatest value
_BALANCE_INTERVALS = 8  # each way: every level tried costs a residual
_BISECTIONS = 12  # three digits
_ALIKE = 2.0  # diffusivities within this factor are equally easy


def starting_guess(one: Team, space: Discretisation) -> Expansion:
    """The user's `initial`, else the lifting, else the constant that balances the fluxes."""
    initial = space.form.equation.initial
    if initial is not None:
        coarse = space.shrunk(_SAMPLED_NODES)
        x, section, lifting = coarse.x, coarse.section, coarse.lifting
        values = evaluate(space.form.mapped(initial), x=x.nodes[:, None], **section.node_variables)
        rest = (values - lifting.x @ lifting.y.T)[x.free, section.free]
        if not np.isfinite(rest).all():
            raise ExplainedFailure("`initial` is not finite at every node; check its formula")
        if not rest.size:
            return space.lifting
        return space.interpolate_and_lift(factorise(one, coarse, rest, 0.0))
    x, section = space.x, space.section
    if x.dirichlet or section.dirichlet or space.form.equation.spring is not None:
        return space.lifting
    level = (
        _balancing_level(space.capped(_BALANCE_INTERVALS, _BALANCE_INTERVALS))
        if space.constraints is None
        else space.constraints.level
    )
    return constant_function(space, level)


def constant_function(space: Discretisation, level: float) -> Expansion:
    """p = `level`, whatever the Dirichlet data."""
    x, section = space.x, space.section
    return Expansion(np.full((x.size, 1), level), np.ones((section.size, 1)), (x, section))


def with_free_values(space: Discretisation, p: Expansion) -> Expansion:
    """The function with p's values at the free nodes, and this problem's Dirichlet data."""
    rest, x, section = p - space.lifting, space.x, space.section
    return space.lifting.with_modes(x.padded(rest.x[x.free]), section.padded(rest.y[section.free]))


def easy_levels(space: Discretisation, guess: Expansion) -> list[float]:
    """Constants from which to raise the data: the extremes of `guess` with positive diffusivity.

    That of the greater diffusivity comes first, since Newton's method does not overshoot from
    its side; or else that of the weaker reaction.
    """
    x, section = guess.spaces
    guess = guess.interpolated(x.capped(_EXTREME_INTERVALS), section.capped(_EXTREME_INTERVALS))
    nodal, survey, found = guess.x @ guess.y.T, Survey(space, space.lifting), []
    for level in {float(nodal.min()), float(nodal.max())}:
        flat = survey.flat(level)
        diffusivity = survey(space.form.ellipticity, flat)
        reaction = survey.mean(np.abs(survey(space.form.equation.reaction, flat)))
        if diffusivity.min() > 0 and np.isfinite(diffusivity.max() + reaction):
            found.append((survey.mean(diffusivity), reaction, level))
    best = max((diffusivity for diffusivity, *_ in found), default=0.0)
    return [level for *_, level in sorted(found, key=lambda f: (_ALIKE * f[0] < best, *f[1:]))]


def _balancing_level(space: Discretisation) -> float:
    """A constant near the one at which the net outflow rises through zero.

    Radiation and other power laws have a singular Jacobian at p = 0, so that is no start.
    """
    assembler, cells = Assembler(space), slice(0, space.x.cells)

    def outflow(level: float) -> float:
        nodal = np.full((space.x.size, space.section.size), level)
        with np.errstate(all="ignore"):
            return assembler.residual(lambda nodes: nodal[nodes], cells, space.form.residual).sum()

    levels = np.r_[-_LEVELS[::-1], 0.0, _LEVELS]
    flows = np.array([outflow(level) for level in levels])
    rising = np.flatnonzero((flows[:-1] <= 0) & (flows[1:] > 0))
    if not len(rising):
        return 0.0
    nearest = rising[np.abs(rising - len(_LEVELS)).argmin()]
    low, high = levels[nearest : nearest + 2]
    for _ in range(_BISECTIONS if flows[nearest] else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if outflow(middle) <= 0 else (low, middle)
    return float(low)
