"""The full residual of an expansion."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import EPSILON, Array
from ..errors import SolverError
from ..fem.adaptivity.breakpoints import breakpoints
from ..fem.forms.assembly import Assembler, rows_of
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.hyper_reduction import Rule
from ..fem.forms.region import Region, directions
from ..fem.forms.sampling import Sampler
from ..fem.forms.weak_form import Integrands
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.space import Space
from ..fem.spaces.strip import Strip
from ..formulas.program import Program
from ..ranges import ALL, TILE_POINTS, runs, some
from ..runtime.team import Team

_ROUNDINGS = 16  # more than the operations of an integrand are likely to add up to


@dataclass(frozen=True, eq=False)
class Residual:
    """⟨F(p), v⟩ at this rank's free x-nodes and all the section's free nodes.

    It is `along` itself, or `along @ across.T` where it is known in factors. `ellipticity`
    is the least eigenvalue of sym ∂a/∂∇p over the whole mesh, where that was visited.
    At a held node it lacks what the limit takes up.
    """

    along: Array
    across: Array | None = None
    ellipticity: float = np.inf

    @property
    def is_exact(self) -> bool:
        """Whether every Gauss point was visited."""
        return self.across is None

    def rows(self) -> Array:
        """The values, shape (x-nodes, section nodes)."""
        return self.along if self.across is None else self.along @ self.across.T


def exact_residual(team: Team, discretisation: Discretisation, p: Expansion) -> Residual:
    """One pass over the mesh, split along x."""
    x, section, form = discretisation.x, discretisation.section, discretisation.form
    strip, least = Strip(team, x), [np.inf]

    def channels(place: Mapping[str, Array], state: Iterable[Array]) -> dict[Any, Array]:
        values = form.checked(place, state)
        least[0] = np.fmin.reduce(values.pop("ellipticity", np.inf), None, initial=least[0])
        return values

    with np.errstate(all="ignore"):
        values = Assembler(discretisation).residual(rows_of(p), strip.cells, channels)
    if form.source_terms:
        f, g = map(Program, zip(*form.source_terms, strict=True))
        along, across = _loads(f, x)[strip.nodes], _loads(g, section).T
        for rows in runs(slice(0, len(values)), TILE_POINTS // values.shape[1]):
            values[rows] -= along[rows] @ across
    team.monitor.count_points(len(x.points[x.points_of(strip.cells)]) * len(section.weights))
    if (limits := discretisation.constraints) is not None:
        here = slice(*np.searchsorted(limits.along, [strip.nodes.start, strip.nodes.stop]))
        nodes = limits.along[here] - strip.nodes.start, limits.across[here]
        found = np.zeros(len(limits.along))
        found[here] = values[nodes]
        values[nodes] -= limits.reactions(limits.held(p), found)[here]
    return Residual(values[strip.owned, section.free], None, team.min(least[0]))


def rounding_errors(discretisation: Discretisation, p: Expansion) -> Array:
    """A sample (free x-nodes, free section nodes) of what rounding can add to the residual.

    Each integrand gets a random relative error, and the flux a common one too, as from a rounded
    constant. A nearly singular Jacobian amplifies both.
    """
    random, x, section = np.random.default_rng(0), discretisation.x, discretisation.section

    def channels(place: Mapping[str, Array], state: Iterable[Array]) -> dict[Any, Array]:
        values = discretisation.form.residual(place, state)
        return {i: each * random.normal(i > 0, 1, each.shape) for i, each in values.items()}

    errors = Assembler(discretisation).residual(rows_of(p), slice(0, x.cells), channels)
    return _ROUNDINGS * EPSILON * errors[x.free][:, section.free]


def empirical_residual(
    team: Team, discretisation: Discretisation, p: Expansion, rule: Rule
) -> Residual:
    """The residual with each channel, source included, replaced by its projection.

    It comes in factors, at a cost linear in the sizes of the two spaces.
    """
    assert rule.projections is not None
    x, sample = discretisation.x, Sampler(discretisation.domain, p)
    strip = Strip(team, x)
    mine, cells = x.points_of(strip.cells), x.part(strip.cells)
    team.monitor.count_points((mine.stop - mine.start) * len(rule.points))
    tiles = runs(mine, TILE_POINTS // len(rule.points)) or [mine]
    values = [sample(discretisation.form.residual, rows, rule.points) for rows in tiles]
    along, across = [], []
    for channel in discretisation.form.residual.formulas:
        projection, (i, j) = rule.projections[channel], directions(channel)
        weights = [np.ascontiguousarray(tile[channel]) @ projection.fit.T for tile in values]
        along.append(cells.assemble_vector(np.vstack(weights), i))
        across.append(discretisation.section.assemble_vector(projection.basis, j))
    for side in discretisation.sides:
        left, right = _outflow_factors(side, p, rule.sides.get(side.name))
        along.append(side.along.assemble_vector(left)[strip.nodes])
        across.append(side.across.assemble_vector(right))
    if (limits := discretisation.constraints) is not None:
        rows = x.padded(team.gather_rows(np.hstack(along)[strip.owned]))
        reactions = limits.reactions(limits.held(p), limits.sampled(rows, np.hstack(across)))
        left, right = limits.factors(team.broadcast(-reactions))
        along, across = [*along, left[strip.nodes]], [*across, right]
    return Residual(np.hstack(along)[strip.owned], np.hstack(across)[discretisation.section.free])


def require_elliptic(ellipticity: float, strictly: bool = False) -> None:
    """Refuse a solution at which the equation is no diffusion problem.

    A diffusivity may touch zero at a solution, as a power law's or a dry soil's does.
    """
    if ellipticity < 0 or (strictly and ellipticity == 0):
        raise SolverError(
            f"the diffusivity turns zero or negative (down to {ellipticity:.3g}), so the problem "
            "is not well posed; keep it positive, for example with max(..., a small number)"
        )


def sampled_ellipticity(discretisation: Discretisation, p: Expansion, lines: int = 128) -> float:
    """The least diffusivity, which must not be negative, on some `lines` of points each way.

    They are spread evenly, and a quarter as many lie at breakpoints.
    """
    sample = Sampler(discretisation.domain, p)
    diffusivity = Integrands({0: discretisation.form.ellipticity})
    subgrid = [each.spread(lines) for each in (discretisation.x, discretisation.section)]
    least = min(
        float(np.fmin.reduce(sample(diffusivity, *points).get(0, 0.0), None, initial=np.inf))
        for points in (subgrid, (some(breakpoints(discretisation), lines // 4), ALL))
    )
    require_elliptic(least)
    return least


def _outflow_factors(side: Region, p: Expansion, rule: Rule | None) -> tuple[Array, Array]:
    """Factors (points along x, t) and (points across, t) of a flux side's integrand."""
    if side.end is None and rule is not None and rule.projections:
        values = Sampler(side, p)(side.residual, ALL, rule.points)[0]
        return values @ rule.projections[0].fit.T, rule.projections[0].basis
    outflow = Sampler(side, p)(side.residual)[0]
    few = min(outflow.shape)
    return (outflow, np.eye(few)) if outflow.shape[1] == few else (np.eye(few), outflow.T)


def _loads(program: Program, space: Space) -> Array:
    columns = [np.broadcast_to(each, space.weights.shape) for each in program(space.variables)]
    return space.assemble_vector(np.stack(columns, axis=1))
