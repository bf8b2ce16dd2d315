"""A first x-mesh and a start, from a stand-in for a finely drawn section.

No mesh has fewer triangles than the drawing, so a round that only finds x too coarse is dear.
"""

from __future__ import annotations

from ...fem.adaptivity.refinement import cheapest_plan
from ...fem.adaptivity.section_sizing import stand_in
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...solvers.nested import solve_full
from .. import on_mesh
from .budget import BUDGET, Task
from .estimate import Estimate


def piloted(
    task: Task, discretisation: Discretisation, intervals: int = 12
) -> tuple[Discretisation, Expansion | None]:
    """Unchanged, and with no start, unless the section can be thinned to about so many `intervals`.

    Raises SolverError.
    """
    team, thin = task.team, stand_in(discretisation.section, intervals)
    if thin is None:
        return discretisation, None
    small = discretisation.with_spaces(section=thin)
    small, tolerance = on_mesh.posed(team, small, first=False), BUDGET.modes * task.accuracy
    p = solve_full(team, small, tolerance)[0]
    estimate = Estimate(task, small, p, tolerance, [])
    target = (BUDGET.aim / 2 * task.accuracy * estimate.seminorm) ** 2
    if estimate.best <= estimate.floor:
        return discretisation, None
    plan = cheapest_plan(estimate.errors[:1], task.pinned, target, target, merging=False)
    x = discretisation.x.with_mesh(team.broadcast(plan.changes[0]))
    return discretisation.with_spaces(x), estimate.richer
