"""The spaces on two-dimensional sections, against exact solutions and scikit-fem."""

import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from skfem.models import laplace, mass

from rbhmr_petsc.fem.spaces.box import BoxSpace
from rbhmr_petsc.fem.spaces.line import Line
from rbhmr_petsc.fem.spaces.plane_spaces import restored
from rbhmr_petsc.fem.spaces.triangle_mesh import TriangleMesh
from rbhmr_petsc.fem.spaces.triangles import TriangleSpace
from rbhmr_petsc.problem.files.mesh_file import read_section
from rbhmr_petsc.problem.sections import disc

MESHES = Path(__file__).parent / "data" / "meshes"
KINDS = ["box", "disc", "text-4.1", "order-2"]


def space_of(kind, n, degree, dirichlet=("front", "top", "floor")):
    if kind == "box":
        y = Line("eta", np.linspace(0, 1, n + 2) ** 1.3, degree, dirichlet, sides=("front", "back"))
        return BoxSpace(y, Line("zeta", n, degree, dirichlet))
    section = disc() if kind == "disc" else read_section(MESHES / f"{kind}.msh")
    return TriangleSpace(TriangleMesh.uniform(section, n), degree, dirichlet)


def wave(eta, zeta, **_):
    """A function with −Δu = 3u, and its two derivatives."""
    growth = np.exp(zeta)
    return (
        np.sin(2 * eta + 1) * growth,
        2 * np.cos(2 * eta + 1) * growth,
        np.sin(2 * eta + 1) * growth,
    )


def solved(space):
    """−Δu + u_η + u = f, with Robin conditions where u is not given."""
    u, by_eta, _ = wave(**space.variables)
    ones, load = np.ones((len(u), 1)), space.assemble_vector(4 * u + by_eta)
    entries = space.assemble_entries([(ones, i, j) for i, j in [(0, 0), (0, 1), (1, 1), (2, 2)]])
    for side in set(space.sides) - space.dirichlet:
        edges = space.boundary(side)
        u, by_eta, by_zeta = wave(**edges.variables)
        outward = by_eta * edges.variables["n_eta"] + by_zeta * edges.variables["n_zeta"]
        load += edges.assemble_vector(u + outward)
        entries += edges.assemble_entries([(np.ones((len(u), 1)), 0, 0)])
    lifted = space.extended(wave(**space.node_variables)[0][space.fixed, None])
    rest = load[:, None] - space.matrix(entries[:, 0]) @ lifted
    return lifted + space.padded(space.factorised(entries[:, 0])(rest[space.free]))


def error(space, nodal):
    rich = space.richer()
    nodal, exact = rich.interpolated(space, nodal)[:, 0], wave(**rich.variables)
    return np.sqrt(sum(rich.weights @ (rich.at_points(nodal, k) - exact[k]) ** 2 for k in (1, 2)))


@pytest.mark.parametrize(
    ("kind", "degree"), [(kind, k) for kind in KINDS for k in range(1, 7 if kind == "box" else 5)]
)
def test_orders(kind, degree):
    spaces = [space_of(kind, n, degree) for n in ((3, 7) if kind == "box" else (3, 6))]
    coarse, fine = (error(space, solved(space)) for space in spaces)
    assert np.log2(coarse / fine) > degree - 0.2
    assert fine < 0.4 * 0.2 ** (degree - 1)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_matrices_equal_those_of_scikit_fem(degree):
    space = space_of("text-4.1", 2, degree)
    mesh = skfem.MeshTri(space.triangles.points.T.copy(), space.triangles.triangles.T.copy())
    basis = skfem.Basis(mesh, getattr(skfem, f"ElementTriP{degree}")())
    ours, theirs = (
        np.random.default_rng(0).random(3) @ np.cos(np.outer([3, 17, 40], eta + 0.7 * zeta))
        for eta, zeta in (space.node_fractions, basis.doflocs)
    )
    for entries, form in ((space.unit_entries(0), mass), (space.laplacian(), laplace)):
        expected = theirs @ form.assemble(basis) @ theirs
        assert ours @ space.matrix(entries) @ ours == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_the_operations_agree_with_each_other(kind):
    space, random = space_of(kind, 3, 3), np.random.default_rng(1)
    nodal, values = random.random((space.size, 2)), random.random((len(space.weights), 2))
    for i in range(3):
        at_points = space.at_points(nodal, i)
        assert np.allclose(space.probe(nodal, [*space.variables.values()], i), at_points)
        for j in range(3):
            matrix = space.matrix(space.assemble_entries([(values, j, i)])[:, 1])
            assert np.allclose(matrix @ nodal, space.assemble_vector(values[:, 1:] * at_points, j))
        assert np.allclose(space.matrix(space.unit_entries(i)).diagonal(), space.diagonal(i))
    assert np.allclose(space.probe(nodal, space.node_fractions), nodal)
    assert space.at_points(nodal[:, :0], 1).shape == (len(space.weights), 0)
    assert space.assemble_vector(values[:, :0], 2).shape == (space.size, 0)
    harmonic = space.extended(nodal[space.fixed])
    assert np.allclose((space.matrix(space.laplacian()) @ harmonic)[space.free], 0)
    eta, zeta = (each[space.linear_cells()] for each in space.node_fractions)
    areas = (eta * np.roll(zeta, -1, axis=1) - zeta * np.roll(eta, -1, axis=1)).sum(axis=1) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(space.weights.sum(), rel=1e-2)


@pytest.mark.parametrize("kind", KINDS)
def test_coarser_spaces_are_embedded(kind):
    space, levels = space_of(kind, 8, 2), 0
    assert space.capped(8).size < 1.5 * 81
    while level := space.coarser():
        coarse, embedding = level
        nodal = np.random.default_rng(2).random((coarse.size, 1))
        there = coarse.probe(nodal, [*space.variables.values()])
        assert np.allclose(space.at_points(embedding @ nodal), there)
        space, levels = coarse, levels + 1
    assert levels >= 3


@pytest.mark.parametrize("kind", KINDS[1:])
def test_local_refinement_keeps_the_shape_the_sides_and_the_functions(kind):
    coarse = space = space_of(kind, 1, 4)
    for _ in range(12):
        near = np.hypot(space.variables["eta"] - 1, space.variables["zeta"] - 0.5)
        space = space.refined(space.point_cells[[near.argmin()]])
    assert space.weights.min() < 1e-6 * coarse.weights.min()
    assert space.weights.sum() == pytest.approx(coarse.weights.sum(), rel=1e-8)
    for side in space.sides:
        lengths = [each.boundary(side).weights.sum() for each in (space, coarse)]
        assert lengths[0] == pytest.approx(lengths[1], rel=1e-4)
    nodal = np.random.default_rng(3).random((coarse.size, 1))
    there = coarse.probe(nodal, [*space.variables.values()])
    assert np.allclose(space.at_points(space.interpolated(coarse, nodal)), there)


def test_points_inside_and_outside():
    eta, zeta = np.random.default_rng(4).uniform(-0.3, 1.3, (2, 4000))
    space = space_of("disc", 2, 3)
    assert np.array_equal(space.contains([eta, zeta]), np.hypot(eta - 0.5, zeta - 0.5) < 0.5)
    assert space.contains([0.5 + np.cos(9 * eta) / 2, 0.5 + np.sin(9 * eta) / 2]).all()
    assert np.allclose(space.probe(np.ones((space.size, 1)), [eta, zeta]), 1)
    radii = np.hypot(3 * eta - 1, 2 * zeta - 1)
    plate = (radii > 0.5) & (np.maximum(abs(eta - 0.5), abs(zeta - 0.5)) < 0.5)
    found = space_of("order-2", 2, 1).contains([eta, zeta])
    assert np.array_equal(found[abs(radii - 0.5) > 2e-3], plate[abs(radii - 0.5) > 2e-3])


@pytest.mark.parametrize("kind", ["box", "order-2"])
def test_a_stored_space_needs_numpy_alone(kind, tmp_path):
    space = space_of(kind, 2, 3)
    again = restored(space.arrays(), kind, space.sides, space.dirichlet)
    assert np.array_equal(again.fixed, space.fixed)
    np.savez(tmp_path / "space.npz", **space.arrays())
    code = f"""if True:
        import sys, numpy as np
        sys.modules.update(scipy=None, skfem=None, petsc4py=None, sympy=None)
        from rbhmr_petsc.fem.spaces.plane_spaces import restored
        space = restored(np.load({str(tmp_path / "space.npz")!r}), {kind!r}, {space.sides!r})
        nodal, side = space.node_fractions[0][:, None], space.boundary(space.sides[0])
        print(space.weights @ space.at_points(nodal, 1)[:, 0], space.probe(nodal, [0.9, 0.9])[0])
        print(side.weights @ side.at_points(nodal)[:, 0])
    """
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    side = space.boundary(space.sides[0])
    expected = [space.weights.sum(), 0.9, side.weights @ side.variables["eta"]]
    assert [*map(float, printed.stdout.split())] == pytest.approx(expected), printed.stderr


@pytest.mark.parametrize("kind", ["text-4.1", "order-2"])
def test_a_finely_drawn_section_has_a_small_stand_in_with_the_same_sides(kind, tmp_path):
    coarse = space_of(kind, 9, 1)
    places = np.c_[3 * coarse.node_fractions[0], 2 * coarse.node_fractions[1]]
    floor = coarse.boundary("floor").edge_nodes
    tags = [np.zeros(coarse.cells, int), np.full(len(floor), 7)]
    meshio.write_points_cells(
        tmp_path / "fine.vtu",
        np.pad(places, ((0, 0), (0, 1))),
        [("triangle", coarse.cell_nodes), ("line", floor)],
        cell_data={"CellEntityIds": tags},
    )
    section = read_section(tmp_path / "fine.vtu", ["7"])
    fine = TriangleSpace(TriangleMesh.uniform(section, 1), 2, ["7"])
    small = fine.capped(8)
    assert small.cells < fine.cells / 4
    assert small.weights.sum() == pytest.approx(fine.weights.sum())
    for side in ("7", "wall"):
        lengths = [each.boundary(side).weights.sum() for each in (small, fine)]
        assert lengths[0] == pytest.approx(lengths[1])
    start = fine.interpolated(small, solved(small))
    assert error(fine, start) < 0.5
