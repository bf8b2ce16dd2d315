"""The Q1 residual of an expansion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..fem.assembly import Assembler, rows_of
from ..fem.breakpoints import landmarks
from ..fem.discretisation import ENDS, WALLS, Discretisation
from ..fem.expansion import Expansion
from ..fem.hyper_reduction import Quadrature
from ..fem.sampling import ALL, TILE_POINTS, Sampler, evenly, points_of, runs, some
from ..fem.strip import Strip
from ..fem.weak_form import Integrands
from ..formulas.program import Program
from ..runtime.team import Team


@dataclass(frozen=True, eq=False)
class Residual:
    """⟨F(p), v⟩ at this rank's free x-nodes and all free y-nodes.

    It is `along` itself, or `along @ across.T` where it is known in factors. `ellipticity`
    is the least eigenvalue of sym ∂a/∂∇p over the whole mesh, where that was visited.
    """

    along: Array
    across: Array | None = None
    ellipticity: float = np.inf

    def rows(self) -> Array:
        """The values, shape (x-nodes, y-nodes)."""
        return self.along if self.across is None else self.along @ self.across.T


def exact_residual(team: Team, space: Discretisation, p: Expansion) -> Residual:
    """One pass over the mesh, split along x."""
    strip, assembler = Strip(team, space.x), Assembler(space)
    with np.errstate(all="ignore"):
        values = assembler.residual(rows_of(p), strip.cells, space.form.checked)
    if space.form.source_terms:
        f, g = map(Program, zip(*space.form.source_terms, strict=True))
        along = space.x.test(_columns(f, "x", space.x.points))[strip.nodes]
        across = space.y.test(_columns(g, "eta", space.y.points)).T
        for rows in runs(slice(0, len(values)), TILE_POINTS // values.shape[1]):
            values[rows] -= along[rows] @ across
    team.monitor.count_points(4 * strip.count * space.y.cells)
    return Residual(values[strip.owned, space.y.free], None, team.min(assembler.ellipticity))


def empirical_residual(
    team: Team, space: Discretisation, p: Expansion, quadrature: Quadrature
) -> Residual:
    """The residual with each channel, source included, replaced by its projection.

    It comes in factors, at a cost linear in NX + NY.
    """
    assert quadrature.projections is not None
    x, y, strip, sample = space.x, space.y, Strip(team, space.x), Sampler(space, p)
    mine, points = points_of(strip.cells), quadrature.points
    team.monitor.count_points((mine.stop - mine.start) * len(points))
    tiles = runs(mine, TILE_POINTS // len(points)) or [mine]
    values = [sample(space.form.residual, rows, points) for rows in tiles]
    along, across = [], []
    for i in space.form.residual.formulas:
        projection = quadrature.projections[i]
        weights = np.vstack([np.ascontiguousarray(tile[i]) @ projection.fit.T for tile in values])
        along.append(x.test(None, weights) if i == 1 else x.test(weights))
        across.append(y.test(None, projection.basis) if i == 2 else y.test(projection.basis))
    for side, wall in space.flux_sides(WALLS):
        outflow, _ = space.side_terms(side, x.points[mine], sample.x_values[mine] @ p.y[wall])
        along.append(x.test(outflow)[:, None])
        across.append(_unit(y.cells + 1, wall))
    for side, end in space.flux_sides(ENDS):
        outflow, _ = space.side_terms(side, y.points, sample.y_values @ p.x[end])
        along.append(_unit(x.cells + 1, end)[strip.nodes])
        across.append(y.test(outflow)[:, None])
    return Residual(np.hstack(along)[strip.owned], np.hstack(across)[y.free])


def require_elliptic(ellipticity: float) -> None:
    """Refuse a solution at which the equation is no diffusion problem."""
    if ellipticity <= 0:
        raise SolverError(
            f"the diffusivity turns zero or negative (down to {ellipticity:.3g}), so the problem "
            "is not well posed; keep it positive, for example with max(..., a small number)"
        )


def sampled_ellipticity(space: Discretisation, p: Expansion) -> float:
    """The least diffusivity on a subgrid and on the landmarks, which must be positive."""
    sample, diffusivity = Sampler(space, p), Integrands({0: space.form.ellipticity})
    subgrid = evenly(128, 2 * space.x.cells), evenly(128, 2 * space.y.cells)
    least = min(
        float(np.fmin.reduce(sample(diffusivity, *lines).get(0, 0.0), None, initial=np.inf))
        for lines in (subgrid, (some(landmarks(space), 32), ALL))
    )
    require_elliptic(least)
    return least


def _columns(program: Program, name: str, points: Array) -> Array:
    return np.stack(
        [np.broadcast_to(each, points.shape) for each in program({name: points})], axis=1
    )


def _unit(size: int, index: int) -> Array:
    column = np.zeros((size, 1))
    column[index] = 1.0
    return column
