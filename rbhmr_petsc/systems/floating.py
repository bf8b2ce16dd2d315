"""Problems in which nothing fixes the level of p: flux data on all sides, and no sink.

They have solutions only if the data balance, and then a family of them. One spring at a
corner picks a member; under balanced data it carries no flux.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..fem.assembly import Assembler, rows_of
from ..fem.discretisation import Discretisation
from ..fem.sampling import runs
from ..fem.weak_form import Integrands, WeakForm
from ..formulas.graph import ZERO, apply, variable
from ..formulas.program import evaluate
from ..problem.equation import Condition, Equation
from ..runtime.team import Team

_FINE_CELLS = 1000


def has_free_level(equation: Equation) -> bool:
    """Whether no side is Dirichlet, and neither a side's flux nor the reaction depends on p."""
    terms = [equation.reaction, *(side.value for side in equation.boundary.values())]
    anchored = any(side.dirichlet for side in equation.boundary.values())
    return not anchored and all("p" not in term.variables for term in terms)


def pinned(team: Team, space: Discretisation) -> Discretisation:
    """The problem with its level fixed at the lower left corner. Refuses unbalanced data."""
    equation = space.form.equation
    if not equation.reaction.variables.isdisjoint(("p_x", "p_y")):
        raise SolverError(
            "with flux data on all sides and advection in `reaction`, nothing fixes the level "
            "of p; give one side a Dirichlet or Robin condition"
        )
    net = _excess(team, space)
    corner = {"x": space.x.nodes[0], "eta": space.y.points[0]}
    given = equation.exact or equation.initial or ZERO
    level = float(evaluate(space.form.mapped(given), **corner))
    stiffness = abs(float(evaluate(space.form.ellipticity, **corner, u0=level, u1=0, u2=0)))
    step = variable("step")
    first_point = apply("lt", variable("eta"), step * 0.5) / (step * equation.geometry.width)
    spring = (variable("p") - level) * first_point * (stiffness if stiffness > 0 else 1.0)
    team.monitor.note(
        f"Flux data leave the level free, so p is {level:.6g} at the lower left corner."
    )
    balanced = replace(
        equation,
        source=equation.source - net / (space.width.mean() * space.x.length),
        boundary={
            **equation.boundary,
            "left": Condition(False, equation.boundary["left"].value - spring),
        },
        floats=True,
    )
    return Discretisation(WeakForm(balanced), *space.mesh)


def _excess(team: Team, space: Discretisation) -> float:
    """The net inflow that quadrature alone causes on this mesh. Refuses a true imbalance."""
    net, gross = _supply(team, space)
    if abs(net) <= 1e-9 * gross:
        return float(net)
    fine = [max(count, _FINE_CELLS) for count in space.mesh]
    meshes = (space.on(*(int(count * scale) for count in fine)) for scale in (1.13, 1.0, 0.83))
    nets, grosses = np.transpose([_supply(team, mesh) for mesh in meshes])
    # Quadrature errors change with the mesh, and a true imbalance does not.
    if not abs(nets[0]) <= min(1e-9 * grosses[0] + 2 * np.ptp(nets), 0.02 * grosses[0]):
        raise SolverError(
            f"there is no solution: the source and the boundary fluxes do not balance (net inflow "
            f"{nets[0]:.3g}); balance them, or give one side a Dirichlet or Robin condition"
        )
    if abs(net) > 1e-6 * gross:
        team.monitor.note(
            f"On this mesh the data miss their balance by {abs(net) / gross:.1e} of their size; "
            "a uniform source makes up for it."
        )
    return float(net)


def _supply(team: Team, space: Discretisation) -> Array:
    """The net inflow from the source and the sides, and the sum of its parts' sizes."""
    assembler, totals = Assembler(space), np.zeros(2)
    supply = Integrands({0: space.form.residual.formulas.get(0, ZERO)})
    for cells in runs(team.share(space.x.cells), 64):
        rows = assembler.residual(rows_of(space.lifting), cells, supply)
        totals += -rows.sum(), np.abs(rows).sum()
    return team.sum(totals)
