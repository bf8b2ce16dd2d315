"""Which preconditioners the full system tries, in which order, and for how many Krylov steps."""

from __future__ import annotations

from typing import NamedTuple

from petsc4py import PETSc

from ..fem.forms.discretisation import Discretisation
from ..linalg.algebraic_multigrid import TYPES
from ..runtime.memory import Size, full_solve_fits
from ..runtime.team import Team

# Without a matrix; and with one. Geometric multigrid goes by its smoother's name in PETSc.
SEPARABLE, LOW_ORDER = "separable", "low-order"
DIRECT, ALGEBRAIC, USERS, ILU, SOR = "direct", "algebraic", "user's", "bjacobi", "sor"
# As `direct_cost`: where LU is the fastest; costs about one failed cycle; and can be waited for.
_FASTEST_DIRECT, CHEAP_DIRECT, AFFORDABLE_DIRECT = 1e6, 2e7, 2e9


class Preconditioner(NamedTuple):
    """One that suits the problem takes 1 to 6 steps of BiCGStab, so a first try can end soon."""

    name: str
    most_steps: int = 60

    @property
    def is_matrix_free(self) -> bool:
        """Whether it does without the Jacobian's entries."""
        return self.name in (SEPARABLE, LOW_ORDER)


def preconditioners(
    team: Team,
    discretisation: Discretisation,
    is_hard: bool,
    first_steps: int = 12,
    last_steps: int = 500,
) -> list[Preconditioner]:
    """In the order in which to try them. A problem that `is_hard` for Newton's method takes LU."""
    named = PETSc.Options().getString(team.prefix + "reference_pc_type", "")
    is_high = discretisation.degree > 1
    if named in TYPES and is_high and not is_hard:
        return [Preconditioner(LOW_ORDER, last_steps)]
    if named not in ("", "mg"):
        return [Preconditioner(USERS, 10 * last_steps)]  # it may be a weak one
    direct, cost = Preconditioner(DIRECT), direct_cost(discretisation)
    if cost <= (CHEAP_DIRECT if is_hard else _FASTEST_DIRECT * (not is_high)):
        return [direct]
    # Where the diffusivity is tiny so are the residuals, and a Krylov method would overlook them.
    is_steep = discretisation.form.equation.steep and cost <= 20 * CHEAP_DIRECT
    if is_steep and full_solve_fits(team, Size.of(discretisation), assembled=True):
        return [direct]
    found = []
    if is_high and not (named or is_hard):
        found = [Preconditioner(SEPARABLE, first_steps), Preconditioner(LOW_ORDER)]
        if cost <= CHEAP_DIRECT:
            return [found[0], Preconditioner(LOW_ORDER, first_steps), direct]
        if not full_solve_fits(team, Size.of(discretisation), assembled=True):
            return [found[0], Preconditioner(LOW_ORDER, last_steps)]
    # ILU copes with advection, but can diverge on mixed derivatives; SOR is the other way round.
    is_mixed = any(0 < test < trial for test, trial in discretisation.form.jacobian.formulas)
    best, other = (SOR, ILU) if is_mixed else (ILU, SOR)
    found.append(Preconditioner(best, first_steps))
    if cost <= CHEAP_DIRECT:
        return [*found, direct]
    found += [Preconditioner(other, first_steps), *[Preconditioner(ALGEBRAIC)] * (not is_high)]
    found += [Preconditioner(best), Preconditioner(other)]
    return [*found, direct if cost <= AFFORDABLE_DIRECT else Preconditioner(best, last_steps)]


def direct_cost(discretisation: Discretisation) -> float:
    """About the operations of a sparse LU: nested dissection ends with a dense separator."""
    return discretisation.size ** (
        3 * discretisation.section.dimension / len(discretisation.form.axes)
    )
