"""Which preconditioners the full system tries, in which order, and for how many Krylov steps."""

from __future__ import annotations

from typing import NamedTuple

from ..fem.forms.discretisation import Discretisation
from ..runtime.memory import Size, full_solve_fits
from ..runtime.team import Team

# Numbers of nodes, by the section's dimension. The most on which an LU is affordable;
LU_NODES = {1: 1_500_000, 2: 30_000}
# on which it costs about one failed cycle, so that no second cycle is worth the risk;
_CHEAP_LU_NODES = {1: 50_000, 2: 5_000}
# and on which it is the fastest of all. In 2D at higher degrees, that is wherever it is cheap.
_FASTEST_LU_NODES = {1: 6_000, 2: 1_500}
# BiCGStab's steps. A cycle that suits the problem takes 1 to 6, so the first tries end soon.
_POINT_STEPS, _SECTION_STEPS, _PATIENT_STEPS, _LAST_STEPS = 12, 20, 60, 500
_SECTION_CYCLE_MEMORY = 2  # over that of the point cycle
_SURELY_FITS = 100_000  # nodes


class Preconditioner(NamedTuple):
    """`name` is "lu", "sections", or a point cycle's smoother: "bjacobi" (with ILU) or "sor"."""

    name: str
    most_steps: int = _PATIENT_STEPS


def preconditioners(
    team: Team, discretisation: Discretisation, is_hard: bool
) -> list[Preconditioner]:
    """In the order in which to try them. A problem that `is_hard` for Newton's method takes LU."""
    dimension = discretisation.section.dimension
    is_cheap = discretisation.size <= _CHEAP_LU_NODES[dimension]
    is_dense = discretisation.degree > 1 and dimension == 1
    if discretisation.size <= _FASTEST_LU_NODES[dimension] or (is_cheap and (is_hard or is_dense)):
        return [Preconditioner("lu")]
    # ILU copes with advection, but can diverge on mixed derivatives; SOR is the other way round.
    entries = discretisation.form.jacobian.formulas
    is_mixed = any(0 < test < trial for test, trial in entries)
    best, other = ("sor", "bjacobi") if is_mixed else ("bjacobi", "sor")
    if is_cheap:
        return [Preconditioner(best, _POINT_STEPS), Preconditioner("lu")]
    found = [Preconditioner(best, _POINT_STEPS)]
    if is_mixed and (0, 1) in entries:  # advection along x, which defeats the section cycle too
        found.append(Preconditioner(other, _POINT_STEPS))
    if _sections_fit(team, discretisation):
        # ILU is nearly exact along the lines of a box, but fails on triangles of a high degree.
        has_lines = len(discretisation.section.mesh) == dimension
        is_first = discretisation.degree > 1 and not (has_lines or is_mixed or (0, 1) in entries)
        found.insert(0 if is_first else len(found), Preconditioner("sections", _SECTION_STEPS))
    found += Preconditioner(best), Preconditioner(other)
    has_lu = discretisation.size <= LU_NODES[dimension]
    return [*found, Preconditioner("lu") if has_lu else Preconditioner(best, _LAST_STEPS)]


def _sections_fit(team: Team, discretisation: Discretisation) -> bool:
    size = Size.of(discretisation)
    needed = size._replace(along=size.along * _SECTION_CYCLE_MEMORY)
    return discretisation.size <= _SURELY_FITS or full_solve_fits(team, needed)
