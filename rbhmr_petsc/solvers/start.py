"""The first guess for Newton's method."""

from __future__ import annotations

import numpy as np

from ..bases.compression import factorise
from ..errors import ExplainedFailure
from ..fem.forms.assembly import Assembler
from ..fem.forms.discretisation import Discretisation
from ..fem.functionals.measures import extremes
from ..fem.spaces.expansion import Expansion
from ..formulas.program import evaluate
from ..runtime.team import Team
from .accuracies import ROUGH
from .probe import SAMPLED_LINES, Probe

_LEVELS = 4.0 ** np.arange(-20, 21)  # sizes of p among which a balance is sought
ALIKE = 2.0  # within this factor, diffusivities or numbers of nodes make problems equally easy


def starting_guess(one: Team, discretisation: Discretisation) -> Expansion:
    """The user's `initial`, else the lifting, else the constant that balances the fluxes."""
    initial = discretisation.form.equation.initial
    if initial is not None:
        coarse = discretisation.shrunk(SAMPLED_LINES**2)
        x, section, lifting = coarse.x, coarse.section, coarse.lifting
        values = evaluate(
            discretisation.form.mapped(initial), x=x.nodes[:, None], **section.node_variables
        )
        rest = (values - lifting.x @ lifting.y.T)[x.free, section.free]
        if not np.isfinite(rest).all():
            raise ExplainedFailure("`initial` is not finite at every node; check its formula")
        if not rest.size:
            return discretisation.lifting
        return discretisation.interpolate_and_lift(factorise(one, coarse, rest, 0.0))
    x, section = discretisation.x, discretisation.section
    if x.dirichlet or section.dirichlet or discretisation.form.equation.spring is not None:
        return discretisation.lifting
    limits = discretisation.constraints
    level = _balancing_level(discretisation) if limits is None else limits.level
    return constant_function(discretisation, level)


def constant_function(discretisation: Discretisation, level: float) -> Expansion:
    """p = `level`, whatever the Dirichlet data."""
    x, section = discretisation.x, discretisation.section
    return Expansion(np.full((x.size, 1), level), np.ones((section.size, 1)), (x, section))


def with_free_values(discretisation: Discretisation, p: Expansion) -> Expansion:
    """The function with p's values at the free nodes, and this problem's Dirichlet data."""
    rest, x, section = p - discretisation.lifting, discretisation.x, discretisation.section
    return discretisation.lifting.with_modes(
        x.padded(rest.x[x.free]), section.padded(rest.y[section.free])
    )


def easy_levels(team: Team, discretisation: Discretisation, guess: Expansion) -> list[float]:
    """Constants from which to raise the data: the extremes of `guess` with positive diffusivity.

    That of the greater diffusivity comes first, since Newton's method does not overshoot from
    its side; or else that of the weaker reaction.
    """
    probe, found = Probe(discretisation, discretisation.lifting), []
    for level in set(extremes(team, guess, everywhere=False)):
        flat = probe.flat(level)
        diffusivity = probe(discretisation.form.ellipticity, flat)
        reaction = probe.mean(np.abs(probe(discretisation.form.equation.reaction, flat)))
        if diffusivity.min() > 0 and np.isfinite(diffusivity.max() + reaction):
            found.append((probe.mean(diffusivity), reaction, level))
    best = max((diffusivity for diffusivity, *_ in found), default=0.0)
    return [level for *_, level in sorted(found, key=lambda f: (ALIKE * f[0] < best, *f[1:]))]


def _balancing_level(discretisation: Discretisation, intervals: int = 8) -> float:
    """A constant near the one at which the net outflow rises through zero.

    Radiation and other power laws have a singular Jacobian at p = 0, so that is no start.
    Every level tried costs a residual, so the mesh gets at most so many `intervals` each way.
    """
    discretisation = discretisation.capped(intervals, intervals)
    assembler, cells = Assembler(discretisation), slice(0, discretisation.x.cells)

    def outflow(level: float) -> float:
        nodal = np.full((discretisation.x.size, discretisation.section.size), level)
        with np.errstate(all="ignore"):
            return assembler.residual(
                lambda nodes: nodal[nodes], cells, discretisation.form.residual
            ).sum()

    levels = np.r_[-_LEVELS[::-1], 0.0, _LEVELS]
    flows = np.array([outflow(level) for level in levels])
    rising = np.flatnonzero((flows[:-1] <= 0) & (flows[1:] > 0))
    if not len(rising):
        return 0.0
    nearest = rising[np.abs(rising - len(_LEVELS)).argmin()]
    low, high = levels[nearest : nearest + 2]
    while flows[nearest] and high - low > ROUGH * max(high, -low, _LEVELS[0]):
        middle = (low + high) / 2
        low, high = (middle, high) if outflow(middle) <= 0 else (low, middle)
    return float(low)
