"""The first guess for Newton's method."""

from __future__ import annotations

import numpy as np

from ..bases.compression import factorise
from ..fem.assembly import Assembler
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..formulas.program import evaluate
from ..runtime.team import Team
from .newton import NewtonFailure

_SAMPLED_NODES = 129**2


def starting_guess(one: Team, space: Discretisation) -> Expansion:
    """The user's `initial`, else the lifting, else the constant that balances the fluxes."""
    initial = space.form.equation.initial
    if initial is not None:
        coarse = space.shrunk(_SAMPLED_NODES)
        x, section, lifting = coarse.x, coarse.section, coarse.lifting
        values = evaluate(space.form.mapped(initial), x=x.nodes[:, None], **section.node_variables)
        rest = (values - lifting.x @ lifting.y.T)[x.free, section.free]
        if not np.isfinite(rest).all():
            raise NewtonFailure("`initial` is not finite at every node")
        if not rest.size:
            return space.lifting
        return space.interpolate_and_lift(factorise(one, coarse, rest, 0.0))
    x, section = space.x, space.section
    if x.dirichlet or section.dirichlet or space.form.equation.spring is not None:
        return space.lifting
    level = (
        _balancing_level(space.capped(8, 8))
        if space.constraints is None
        else space.constraints.level
    )
    return Expansion(np.full((x.size, 1), level), np.ones((section.size, 1)), (x, section))


def _balancing_level(space: Discretisation) -> float:
    """A constant near the one at which the net outflow rises through zero.

    Radiation and other power laws have a singular Jacobian at p = 0, so that is no start.
    """
    assembler, cells = Assembler(space), slice(0, space.x.cells)

    def outflow(level: float) -> float:
        nodal = np.full((space.x.size, space.section.size), level)
        with np.errstate(all="ignore"):
            return assembler.residual(lambda nodes: nodal[nodes], cells, space.form.residual).sum()

    sizes = 4.0 ** np.arange(-20, 21)
    levels = np.r_[-sizes[::-1], 0.0, sizes]
    flows = np.array([outflow(level) for level in levels])
    rising = np.flatnonzero((flows[:-1] <= 0) & (flows[1:] > 0))
    if not len(rising):
        return 0.0
    nearest = rising[np.abs(rising - len(sizes)).argmin()]
    low, high = levels[nearest : nearest + 2]
    for _ in range(12 if flows[nearest] else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if outflow(middle) <= 0 else (low, middle)
    return float(low)
