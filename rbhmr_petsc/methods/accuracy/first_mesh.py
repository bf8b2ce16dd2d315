"""The degree and the mesh that the adaptive loop starts from."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import SolverError
from ...fem.adaptivity.cell_errors import lines_of, with_directions
from ...fem.adaptivity.section_sizing import fitted
from ...fem.adaptivity.survey.data import SAME
from ...fem.adaptivity.survey.lines import distances
from ...fem.adaptivity.survey.slivers import slivers
from ...fem.adaptivity.survey.survey import FIRST_CELLS, Survey, grid, survey
from ...fem.adaptivity.survey.wells import Well, deep_well
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import WeakForm
from ...fem.spaces.space import RICHER_DEGREES, Space
from ...problem.sections import Triangulation
from ...ranges import some
from ...runtime.memory import Size, full_solve_fits, require_memory
from ...runtime.team import Team
from ..options import Options
from .corners import described

_LEAST_DEGREE = 2
_MANY_CELLS = 200  # on an axis: more than the loop would choose by itself
_SOME_EDGES = 65  # that stand for a crowd of them: a first round then takes a second
_ALL_VALUES = 1e9  # of the formulas; enough for every cell of a field that the memory holds


class DataLines(NamedTuple):
    """For each axis the edges that are `pinned` for good; `rough` if data may jump off those.

    `refusal` says why no mesh will do, if that is plain already.
    """

    pinned: list[Array]
    rough: bool
    refusal: str | None


def first_degree(
    accuracy: float,
    cells: list[int],
    triangles: int = 0,
    highest: tuple[int, int] = (6, 4),
    nodes: tuple[float, float, float] = (1e5, 1e6, 1e4),
) -> int:
    """For a mesh with so many `cells` on each axis that has lines, and `triangles` across.

    One more degree for each digit: geometric meshes then converge exponentially, at corners too.
    `highest` holds the limits without triangles and with them. A mesh that is fine already
    resolves much itself, so its degree is cut to about so many `nodes`: in 2D, in 3D, and on a
    section of triangles.
    """
    dimension = 3 if triangles else len(cells)
    affordable = (nodes[dimension - 2] / math.prod(n + 1 for n in cells)) ** (1 / dimension)
    if triangles:
        affordable = min(affordable, math.sqrt(2 * nodes[2] / triangles))
    by_digits = round(dimension - math.log10(accuracy))
    return max(min(by_digits, int(affordable), highest[bool(triangles)]), _LEAST_DEGREE)


def first_mesh(team: Team, form: WeakForm, options: Options) -> tuple[Discretisation, DataLines]:
    """The first spaces, and what the data ask of all later ones."""
    assert options.accuracy is not None
    found = team.on_first(1, lambda _: survey(form, sample_functions=True))
    if found.unsearched and not found.is_cut_short:
        team.monitor.note(
            f"The data hold {found.unsearched}, which cannot be searched to the end; "
            "for a narrow feature that was missed, the estimate is unchecked."
        )
    section = form.equation.section if isinstance(form.equation.section, Triangulation) else None
    lined = 1 if section else len(form.axes)
    across = [2 if section.kind == "disc" else 1] if section else []  # the coarsest of each kind
    edges, pinned, crowded = _affordable_grid(team, form, options, found, across)
    cells = [len(each) - 1 for each in edges[:lined]]
    triangles = section.cells(*across) if section else 0
    degree = options.degree or first_degree(options.accuracy, cells, triangles)
    if section:  # a mesh file can be finer than the memory holds
        size = Size.of_mesh(cells + across, degree + RICHER_DEGREES, section)
        require_memory(team, size, not options.traits.reduced, bound=False)
    if (earlier := options.carried or options.basis) and earlier.spaces[1].degree == degree:
        x, old = earlier.spaces
        carried = [x, *old.lines]
        for axis, line in enumerate(carried[: len(edges)]):
            if line.cells <= _MANY_CELLS and np.ptp(np.diff(line.edges)) > SAME:
                # New features need their surroundings too; old ones have them already.
                is_new = len(_joined(line.edges, pinned[axis])) > len(line.edges)
                edges[axis] = _joined(edges[axis] if is_new else pinned[axis], line.edges)
    nodes = dict(zip("xyz"[:lined], edges, strict=False))
    discretisation = Discretisation.on_mesh(form, cells + across, degree, nodes)
    if section and not options.degree:  # a finely drawn section is no reason for a low degree in x
        along = first_degree(options.accuracy, cells, 1)
        discretisation = discretisation.with_spaces(x=discretisation.x.with_degree(along))
    refusal = None
    if crowded:
        discretisation, refusal = _with_prominent_lines(team, discretisation, crowded)
    if well := team.broadcast(deep_well(discretisation)):
        if well.is_hopeless:
            raise SolverError(
                f"the drift makes a well near {described(discretisation, well.place)}, from which "
                f"only diffusion leads out. That amplifies errors by exp({well.depth:.3g}), beyond "
                "what rounding allows; check which sides hold p or let it out"
            )
        discretisation = _with_the_well(discretisation, well)
    if crowded or well:
        pinned[:lined] = [line.edges for line in lines_of(discretisation)]
    followed = not crowded
    if section:
        cut, on_lines = fitted(discretisation.section, found)
        discretisation, followed = (
            discretisation.with_spaces(section=cut),
            followed and on_lines,
        )
    return discretisation, DataLines(pinned, found.rough or not followed, refusal)


def _with_prominent_lines(
    team: Team, discretisation: Discretisation, crowded: str
) -> tuple[Discretisation, str | None]:
    """Where the memory holds only some of the data's lines, the others must hide nothing."""
    found = slivers(discretisation, _ALL_VALUES)
    if found is None:
        return discretisation, None
    richer = found.finer.with_spaces(found.finer.x.richer(), found.finer.section.richer())
    if team.broadcast(found.has_all) and full_solve_fits(team, Size.of(richer)):
        return found.finer, None
    why = f"{found.data} needs {crowded}, too many for the memory; use coarser data"
    return discretisation, why


def _with_the_well(discretisation: Discretisation, well: Well) -> Discretisation:
    lines = zip(lines_of(discretisation), well.edges, strict=True)
    directions: list[Space] = [line.with_mesh(_joined(line.edges, more)) for line, more in lines]
    section = discretisation.section
    return with_directions(discretisation, directions if section.lines else [*directions, section])


def _affordable_grid(
    team: Team, form: WeakForm, options: Options, found: Survey, across: list[int]
) -> tuple[list[Array], list[Array], str]:
    """The edges on each axis, the pinned ones, and words for those that the memory cannot hold."""
    given = {
        axis: np.union1d([0.0, 1.0], options.nodes.get(name, ()))
        for axis, name in zip(form.axes, "xyz", strict=False)
    }
    lines = {axis: _joined(found.lines[axis], each) for axis, each in given.items()}
    cells, lined = dict(FIRST_CELLS), form.axes[: 1 if across else None]
    if max(map(len, lines.values())) > math.prod(cells.values()):
        cells |= dict.fromkeys(set(lines) - found.variables, 1)  # each further cell is dear now
    edges, pinned = grid(lines, found.features, cells)
    crowded, degree = list[str](), (options.degree or _LEAST_DEGREE) + RICHER_DEGREES
    for axis in sorted(lined, key=lambda axis: -len(edges[axis])):
        mesh = [len(edges[each]) - 1 for each in lined] + across
        is_crowded = len(edges[axis]) > len(given[axis]) + _MANY_CELLS
        if not is_crowded or full_solve_fits(
            team, Size.of_mesh(mesh, degree, form.equation.section)
        ):
            break
        crowded.append(f"{len(edges[axis]):,} mesh lines in {'xyz'[form.axes.index(axis)]}")
        edges[axis] = pinned[axis] = _joined(given[axis], some(edges[axis], _SOME_EDGES))
    return list(edges.values()), list(pinned.values()), " and ".join(crowded)


def _joined(edges: Array, more: Array) -> Array:
    """With those of the other edges that do not differ from one of these by rounding alone."""
    return np.union1d(edges, more[distances(more, edges) > 8 * np.finfo(float).eps])
