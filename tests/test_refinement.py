"""The next mesh: where a cell's trouble is seen, which cells merge, and how triangles are cut."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from support import INSULATED, RECTANGLE, space_of

import rbhmr_petsc as rb
from rbhmr_petsc.fem.adaptivity.cell_errors import cell_errors, metric_weights
from rbhmr_petsc.fem.adaptivity.merging import merged
from rbhmr_petsc.fem.spaces.expansion import Expansion
from rbhmr_petsc.fem.spaces.triangle_mesh import TriangleMesh
from rbhmr_petsc.fem.spaces.triangles import TriangleSpace
from rbhmr_petsc.problem.files.mesh_file import read_section

MESHES = Path(__file__).parent / "data" / "meshes"
# An L of three unit squares in six triangles, as Gmsh saves it. The inner corner is (1, 1).
CORNERS = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1), (0, 2), (1, 2)]
TRIANGLES = [(1, 2, 5), (1, 5, 4), (2, 3, 5), (3, 6, 5), (4, 5, 7), (5, 8, 7)]


@pytest.fixture
def angle(tmp_path):
    nodes = [f"{n} {y} {z} 0" for n, (y, z) in enumerate(CORNERS, 1)]
    cells = [f"{n} 2 2 1 1 {a} {b} {c}" for n, (a, b, c) in enumerate(TRIANGLES, 1)]
    parts = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "8", *nodes, "$EndNodes"]
    path = tmp_path / "angle.msh"
    path.write_text("\n".join([*parts, "$Elements", "6", *cells, "$EndElements", ""]))
    return path


def errors_along_x(function, edges, degree=4):
    """Of a function of x/2 alone."""
    problem = rb.Problem(**RECTANGLE, diffusivity=1, reaction="p", boundary=INSULATED)
    space = space_of(problem, len(edges) - 1, 1, degree=degree, nodes={"x": edges})
    rich = space.with_spaces(space.x.richer(), space.section.richer())
    factors = function(rich.x.nodes / 2)[:, None], np.ones((rich.section.size, 1))
    p = Expansion(*factors, (rich.x, rich.section))
    return cell_errors(space, rich, p, metric_weights(rich))[0]


@pytest.mark.parametrize("degree", [3, 4, 5])
@pytest.mark.parametrize(("end", "lean"), [(0.0, -1), (0.999, 0), (1.001, 0), (1e6, 1)])
def test_ends_that_are_nearly_alike_give_no_lean(degree, end, lean):
    errors = errors_along_x(lambda t: t**0.7 + end * (1 - t).clip(0) ** 0.7, [0, 1], degree)
    assert errors.lean[0] == pytest.approx(lean, abs=0.15)


def test_a_whole_run_of_idle_cells_merges_but_for_a_pinned_edge_and_a_cut_cell():
    edges = np.linspace(0, 1, 17)
    errors = errors_along_x(lambda t: t**4, edges)
    found = merged(errors, np.array([0.97]), np.isin(edges, [0, 0.5, 1]), 1e-20, 1e-18)
    assert {0, 0.5, edges[-2], 0.97, 1} <= set(found) and len(found) <= 8


def test_merging_adds_about_the_energy_that_it_may():
    edges, spare = np.linspace(0, 1, 65), 1e-8

    def wave(t):
        return np.sin(9 * t)

    found = merged(errors_along_x(wave, edges), edges[:0], np.isin(edges, [0, 1]), spare, spare)
    assert len(found) < 30
    assert spare / 100 < errors_along_x(wave, found).seen.sum() < 2 * spare


@pytest.mark.parametrize("seed", range(5))
def test_cuts_and_rings_keep_the_area_and_the_outline(seed):
    """A vertex left hanging would add two edges to the outline."""
    random, mesh = (
        np.random.default_rng(seed),
        TriangleMesh.uniform(read_section(MESHES / "text-4.1.msh"), 1),
    )

    def sizes(mesh):
        space = TriangleSpace(mesh, 2)
        assert space.weights.min() > 0 and np.all(np.diff(mesh.triangles) > 0)
        return [space.weights.sum(), *(space.boundary(side).weights.sum() for side in space.sides)]

    def level(mesh):
        return (mesh.points - through) @ normal

    before, normal, through = sizes(mesh), random.normal(size=2), mesh.points[-1]
    through = through if seed % 2 else mesh.points.mean(axis=0)
    cut = mesh.cut(level(mesh), (1.0, 2.0))
    sides = level(cut)[cut.triangles]
    assert np.all((sides.min(axis=1) > -1e-14) | (sides.max(axis=1) < 1e-14))
    graded = cut.graded(cut.triangles[seed], 3.0, (1.0, 2.0))
    assert len(graded.triangles) > len(cut.triangles) > len(mesh.triangles)
    assert sizes(graded) == pytest.approx(before, rel=1e-12)


def test_triangles_follow_a_straight_jump(angle):
    """Two materials side by side conduct as their areas say, and the source then fixes p."""
    problem = rb.Problem(
        x=(0, 1),
        section={"file": str(angle)},
        diffusivity="where(y < 0.37 and z > 0.61, 50, 1)",
        boundary={"left": {"dirichlet": 0}, "right": {"dirichlet": 1}, "wall": {"neumann": 0}},
    )
    report = rb.solve(problem, accuracy=1e-6, no_bound=True).report
    assert report["inflow"]["right"] == pytest.approx(3 + 49 * 0.37 * 1.39, rel=1e-7)
    assert len(report["rounds"]) == 1


def test_triangles_follow_a_thin_film(angle):
    """It is 2 high, so it conducts as much as an area of 2."""
    sides = {"left": {"dirichlet": 0}, "right": {"dirichlet": 1}, "wall": {"neumann": 0}}
    film = "where(abs(y - 0.4) < 5e-6, 1e5, 1)"
    problem = rb.Problem(x=(0, 1), section={"file": str(angle)}, diffusivity=film, boundary=sides)
    report = rb.solve(problem, accuracy=1e-4, no_bound=True).report
    assert report["inflow"]["right"] == pytest.approx(5 - 2e-5, rel=1e-7) and not report["notes"]


def test_triangles_follow_the_ends_of_a_walls_part(angle):
    wall = [{"where": "0.3 < y < 0.7 and z < 0.5", "neumann": 1}, {"neumann": 0}]
    problem = rb.Problem(
        x=(0, 1), section={"file": str(angle)}, diffusivity=1, boundary={"wall": wall}
    )
    report = rb.solve(problem, accuracy=3e-2, no_bound=True).report
    assert report["inflow"]["wall"] == pytest.approx(0.4, rel=1e-12)
    assert not report["notes"]


@pytest.mark.parametrize("accuracy", [1e-2, pytest.param(1e-3, marks=pytest.mark.slow)])
def test_rings_resolve_a_re_entrant_corner(angle, accuracy):
    """With p = 0 on the walls of the L, ∫ |∇p|² = 0.2140758036 for a unit source."""
    ends = dict.fromkeys(("left", "right"), {"neumann": 0})
    problem = rb.Problem(
        x=(0, 1), section={"file": str(angle)}, diffusivity=1, source=1, boundary=ends
    )
    report = rb.solve(problem, accuracy=accuracy, no_bound=True).report
    # By Galerkin orthogonality the missing energy is the error's.
    error = np.sqrt(1 - report["h1_seminorm"] ** 2 / 0.2140758036)
    assert error < accuracy and 0.8 < report["error"]["pde_rel"] / error < 2


@pytest.mark.slow
def test_a_finely_drawn_section_gets_its_x_mesh_from_a_stand_in(tmp_path):
    """The solution is a layer in x alone, which the first four cells would miss."""
    drawing = skfem.MeshTri().refined(5)
    path = tmp_path / "square.msh"
    points = np.c_[drawing.p.T, np.zeros(drawing.nvertices)]
    meshio.write_points_cells(
        path, points, [("triangle", drawing.t.T)], file_format="gmsh22", binary=False
    )
    sides = {"wall": {"neumann": 0}}
    problem = rb.Problem(
        x=(0, 1), section={"file": str(path)}, diffusivity=1, exact="exp(-40*x)", boundary=sides
    )
    report = rb.solve(problem, accuracy=2e-2, no_bound=True).report
    assert len(report["rounds"]) == 1 and report["exact"]["h1_error_rel"] < 2e-2
