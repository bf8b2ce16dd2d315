"""One run of Newton's method on the reduced system."""

from __future__ import annotations

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.hyper_reduction import Rule
from ..fem.spaces.expansion import Expansion
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from ..systems.reduced import ReducedSystem
from ..systems.system import CELLS_A_RANK
from .newton import Newton
from .time_stepping import newton_or_pseudo_time


def solve_reduced(
    team: Team,
    discretisation: Discretisation,
    start: Expansion,
    rule: Rule,
    tolerance: float = 1e-10,
    *,
    load: Array | None = None,
    jacobian_rule: Rule | None = None,
    pseudo_time: bool = False,
    held: Array | None = None,
) -> Expansion:
    """The Galerkin solution with the modes of `start`, which has the lifting of `discretisation`.

    Modes should be near orthogonal. `load` (x-nodes, m) replaces the source as `rule`
    integrates it. With a `jacobian_rule`, Newton's method uses that rule's projection of
    ∂F_i/∂u_j in place of the exact derivative of the residual. `pseudo_time` is the fallback.
    The coefficients marked in `held` (x-nodes, m) keep their values.
    Raises NewtonFailure on every rank.
    """
    if not (start.mode_count and discretisation.x.free_count):
        return start

    def work(few: Team) -> Array:
        with Scope() as scope:
            system = ReducedSystem(
                few, scope, discretisation, start.modes, rule, load, jacobian_rule
            )
            system.held = None if held is None else held[system.strip.nodes]
            x = system.vector(start.coefficients[discretisation.x.free][system.strip.unknowns])
            newton = Newton(system, tolerance)
            newton_or_pseudo_time(newton, x) if pseudo_time else newton.solve(x)
            return few.gather_rows(system.rows(x))

    # With fewer nodes a rank, the interface system would be as large as the whole.
    ranks = min(discretisation.x.free_count // 2, discretisation.x.cells) // CELLS_A_RANK
    return start.with_modes(discretisation.x.padded(team.on_first(ranks, work)), start.modes)
