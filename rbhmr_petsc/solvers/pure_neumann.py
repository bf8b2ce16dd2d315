"""Problems in which nothing fixes the level of p: flux data on all sides, and no sink.

They have solutions only if the data balance, and then a family of them. One spring at a
corner picks a member; under balanced data it carries no flux.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..fem.forms.assembly import Assembler, rows_of
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.weak_form import STATE, Integrands, WeakForm
from ..formulas.graph import ZERO, variable
from ..formulas.program import evaluate
from ..problem.equation import Equation
from ..ranges import BATCH_ENTRIES, runs
from ..runtime.team import Team
from .accuracies import HALF_THE_DIGITS
from .homotopies import GRADIENT

_FINE_NODES = 10**6  # on such meshes quadrature errors are far below any imbalance that matters
_RELATED_MESHES = (1.13, 1.0, 0.83)  # no two share their points
_NOTEWORTHY = 1e-6  # an imbalance that could show in the answer's digits
_MOST_QUADRATURE_ERROR = 0.02  # a greater imbalance is the data's own


def is_anchored(equation: Equation) -> bool:
    """Whether p is given somewhere, or a side's flux or the reaction depends on it."""
    terms = [equation.reaction, *(side.value for side in equation.boundary.values())]
    given = any(side.prescribes for side in equation.boundary.values())
    return given or any("p" in term.variables for term in terms)


def is_pure_neumann(equation: Equation) -> bool:
    """Whether nothing fixes the level of p, not even a cap or a floor."""
    return not (is_anchored(equation) or equation.constrained)


def pinned(team: Team, discretisation: Discretisation, check: bool = True) -> Discretisation:
    """The problem with its level fixed at the lower left corner. A `check` refuses an imbalance."""
    equation = discretisation.form.equation
    if not equation.reaction.variables.isdisjoint(GRADIENT):
        raise SolverError(
            "with flux data on all sides and advection in `reaction`, nothing fixes the level "
            "of p; give one side a Dirichlet or Robin condition"
        )
    if equation.spring is not None:  # pinned on another mesh; its pull is no part of the data
        discretisation = discretisation.with_form(WeakForm(replace(equation, spring=None)))
    net = _excess(team, discretisation, check)
    corner = {
        **discretisation.section.first_node().variables,
        "x": np.array([discretisation.x.start]),
    }
    given = equation.exact or equation.initial or ZERO
    level = evaluate(discretisation.form.mapped(given), **corner).item()
    state = {**dict.fromkeys(STATE, 0.0), STATE[0]: level}
    diffusivity = abs(evaluate(discretisation.form.ellipticity, **corner, **state).item())
    team.monitor.note(
        f"Flux data leave the level free, so p is {level:.6g} at the lower left corner."
    )
    # About as stiff as a cube of the medium, so that it costs no digits.
    scale = np.sqrt(np.prod(discretisation.norm.typical[1:3]))
    stiffness = (diffusivity if diffusivity > 0 else 1.0) * scale
    spring = (variable("p") - level) * float(stiffness)
    balanced = replace(
        equation, source=equation.source - net / discretisation.volume, spring=spring
    )
    return discretisation.with_form(WeakForm(balanced))


def _excess(team: Team, discretisation: Discretisation, check: bool) -> float:
    """The net inflow that quadrature alone causes on this mesh. Refuses a true imbalance."""
    net, gross = _supply(team, discretisation)
    if abs(net) <= HALF_THE_DIGITS * gross or not check:
        return float(net)
    least = _FINE_NODES ** (1 / discretisation.geometry.dimension)
    fine = [
        cells * max(least / (space.size ** (1 / space.dimension) - 1), 1)
        for each in (discretisation.x, discretisation.section)
        for space in each.lines or [each]
        for cells in space.mesh
    ]
    meshes = (
        Discretisation.on_mesh(
            discretisation.form, [math.ceil(n * scale) for n in fine], discretisation.degree
        )
        for scale in _RELATED_MESHES
    )
    nets, grosses = np.transpose([_supply(team, mesh) for mesh in meshes])
    # Quadrature errors change with the mesh, and a true imbalance does not.
    allowed = min(
        HALF_THE_DIGITS * grosses[0] + 2 * np.ptp(nets), _MOST_QUADRATURE_ERROR * grosses[0]
    )
    if not abs(nets[0]) <= allowed:
        raise SolverError(
            f"there is no solution: the source and the boundary fluxes do not balance (net inflow "
            f"{nets[0]:.3g}); balance them, or give one side a Dirichlet or Robin condition"
        )
    if abs(net) > _NOTEWORTHY * gross:
        team.monitor.note(
            f"On this mesh the data miss their balance by {abs(net) / gross:.1e} of their size; "
            "a uniform source makes up for it."
        )
    return float(net)


def _supply(team: Team, discretisation: Discretisation) -> Array:
    """The net inflow from the source and the sides, and the sum of its parts' sizes."""
    assembler, totals = Assembler(discretisation), np.zeros(2)
    supply = Integrands({0: discretisation.form.residual.formulas.get(0, ZERO)})
    for cells in runs(
        team.share(discretisation.x.cells), BATCH_ENTRIES // discretisation.section.size
    ):
        rows = assembler.residual(rows_of(discretisation.lifting), cells, supply)
        totals += -rows.sum(), np.abs(rows).sum()
    return team.sum(totals)
