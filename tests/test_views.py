"""Evaluation, files and pictures at high degrees, on graded meshes and in 3D."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_results import VERSION_1, read_xdmf

import rbhmr_petsc as rb
from rbhmr_petsc.output import grids
from rbhmr_petsc.output.summary import summary
from rbhmr_petsc.solution import result_of

DATA = Path(__file__).parent / "data"
PROFILE = Path(rb.__file__).parent / "problem" / "examples" / "t-profile.msh"
# Each space holds p = 1 + x² + 2xy + 3z exactly, but for the disc's curved cells.
KINDS = {
    "line": {"y": (0, "1 + x"), "axisymmetric": "x", "nodes": {"x": [0, 1e-3, 0.3, 1]}},
    "box": {"y": (0, 1), "z": (0, "1 + y"), "nodes": {"y": [0, 0.1, 1]}},
    "disc": {"y": (0, 1), "z": (0, 1), "section": "disc"},
    "mesh": {"y": (0, 1), "z": (0, 1), "section": {"file": str(PROFILE)}},
}
SPACES = {"line": ((3, 2), 3), "box": ((3, 2, 1), 2), "disc": ((3, 3), 4), "mesh": ((3, 1), 2)}
VOLUMES = {"line": 7 * np.pi / 3, "box": 1.5, "disc": np.pi / 4}


def exact(x, y, z=None):
    slopes = [2 * x + 2 * y, 2 * x + 0 * y]
    if z is None:
        return 1 + x**2 + 2 * x * y, np.array(slopes)
    return 1 + x**2 + 2 * x * y + 3 * z, np.array(np.broadcast_arrays(*slopes, 3 + 0 * z))


def error_of(kind):
    return 2e-3 if kind == "disc" else 1e-8


@cache
def solved(kind):
    keys, (mesh, degree) = dict(KINDS[kind]), SPACES[kind]
    formula, nodes = "1 + x^2 + 2*x*y" + " + 3*z" * (kind != "line"), keys.pop("nodes", None)
    keys |= {"exact": formula, "diffusivity": 2}
    return rb.solve(
        rb.Problem(x=(0, 1), **keys), mesh=mesh, degree=degree, nodes=nodes, method="reference"
    )


def assert_is_exact(solution, kind):
    x, y, z = np.random.default_rng(0).uniform(0, 1, (3, 300))
    point = (x, y) if kind == "line" else (x, y, z)
    inside = np.isfinite(solution(*point))
    if kind == "disc":
        assert np.array_equal(inside, np.hypot(y - 0.5, z - 0.5) < 0.5)
    else:
        assert 0.1 < inside.mean() < 0.4 if kind == "mesh" else inside.all()
    p, gradient = exact(*point)
    assert_allclose(solution(*point)[inside], p[inside], atol=error_of(kind))
    assert_allclose(solution.gradient(*point)[:, inside], gradient[:, inside], atol=error_of(kind))
    assert np.isnan(solution.gradient(*point)[:, ~inside]).all()


@pytest.fixture(scope="module", params=KINDS)
def saved(request, tmp_path_factory):
    place = tmp_path_factory.mktemp(request.param)
    solved(request.param).save(place)
    return request.param, place


def test_values_and_gradients_survive_saving_and_pickling(saved):
    kind, place = saved
    for solution in (solved(kind), rb.load(place), pickle.loads(pickle.dumps(solved(kind)))):
        assert_is_exact(solution, kind)
    assert (place / "summary.png").read_bytes().startswith(b"\x89PNG")


def test_a_grid_of_points_gives_what_its_points_give_one_by_one(saved):
    solution = solved(saved[0])
    grid = np.ix_(*(np.linspace(-0.1, 0.97, n) for n in (4, 9, 7)[: 2 + (saved[0] != "line")]))
    assert_allclose(solution.gradient(*grid), solution.gradient(*np.broadcast_arrays(*grid)))
    assert_allclose(solution(*(a.T for a in grid)), solution(*grid).T)
    with pytest.raises(rb.InputError, match="a point is given by x"):
        solution(*[0.5] * (5 - len(grid)))


def test_the_view_shows_more_than_the_nodes(saved):
    kind, place = saved
    *_, points, p, flux = read_xdmf(place)
    assert_allclose(p, exact(*points.T[: 2 + (kind != "line")])[0].T, atol=error_of(kind))
    assert p.size > 4 * np.prod([space.size for space in result_of(solved(kind)).expansion.spaces])
    assert_allclose(flux[..., 2], 0 if kind == "line" else 6, atol=10 * error_of(kind))
    if kind == "line":
        assert np.abs(points[..., 0] - 1e-3).min() < 1e-15


def test_vtk_reads_the_volume(saved):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    (kind, place), reader = saved, vtkXdmfReader()
    reader.SetFileName(str(place / "solution.xdmf"))
    sizes, centres = vtkCellSizeFilter(), vtkCellCenters()
    for each in (sizes, centres):
        each.SetInputConnection(reader.GetOutputPort())
        each.Update()
    grid, axes = sizes.GetOutput(), 2 + (kind != "line")
    points, middles = (vtk_to_numpy(g.GetPoints().GetData()) for g in (grid, centres.GetOutput()))
    p = vtk_to_numpy(grid.GetPointData().GetArray("p"))
    assert_allclose(p, exact(*points.T[:axes])[0], atol=error_of(kind))
    flux = vtk_to_numpy(grid.GetCellData().GetArray("flux"))
    assert_allclose(flux.T[:axes], 2 * exact(*middles.T[:axes])[1], atol=1e-2)
    if kind != "line":
        volumes = vtk_to_numpy(grid.GetCellData().GetArray("Volume"))
        assert volumes.min() > 0
        assert volumes.sum() == pytest.approx(solved(kind).integral(1), rel=2e-3)


def test_stored_samples_open_with_only_numpy_and_h5py(run_script, tmp_path):
    run_script(f"""
        import sys
        for name in ("scipy", "sympy", "mpi4py", "petsc4py", "matplotlib", "skfem", "meshio"):
            sys.modules[name] = None
        import rbhmr_petsc as rb
        for kind, volume in {VOLUMES}.items():
            solution = rb.load({str(DATA)!r} + f"/version-2-{{kind}}.h5")
            assert abs(solution.integral(1) / volume - 1) < 1e-7
            assert abs(solution.integral("p_y", "right") / solution.integral(2, "right") - 1) < 1e-4
            solution.save(kind)
    """)
    for kind in VOLUMES:
        assert_is_exact(rb.load(DATA / f"version-2-{kind}.h5"), kind)
        assert_is_exact(rb.load(tmp_path / kind), kind)


def test_version_1_serves_as_a_basis_and_integrates():
    problem = rb.Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", source=5)
    options = {"mesh": (6, 5), "degree": 2, "compare": True, "no_bound": True}
    assert rb.solve(problem, basis=VERSION_1, **options).report["comparison"]["h1_error_rel"] < 1e-4
    assert rb.load(VERSION_1).integral("p", "left") == pytest.approx(2.5 * 1.4)


def test_a_basis_of_another_dimension_is_refused():
    cube = rb.Problem(x=(0, 1), y=(0, 1), z=(0, 1), diffusivity=1)
    for problem, kind in (("bratu", "box"), (cube, "line")):
        with pytest.raises(rb.InputError, match="basis"):
            rb.solve(problem, basis=DATA / f"version-2-{kind}.h5")


def test_to_vec_fills_a_box_on_three_ranks(run_script):
    run_script(
        f"""
        import numpy as np, pytest
        from petsc4py import PETSc
        import rbhmr_petsc as rb
        solution = rb.load({str(DATA / "version-2-box.h5")!r})
        dmda = PETSc.DMDA().create(sizes=(7, 5, 3), proc_sizes=(1, 3, 1), stencil_width=0)
        axes = np.linspace(0, 1, 7), np.array([0, 0.05, 0.1, 0.55, 1]), np.linspace(0, 1, 3)
        x, y, zeta = np.ix_(*(a[slice(*ends)] for a, ends in zip(axes, dmda.getRanges())))
        found = dmda.getVecArray(solution.to_vec(dmda))[...]
        assert np.allclose(found, 1 + x**2 + 2 * x * y + 3 * zeta * (1 + y), rtol=1e-9)
        with pytest.raises(rb.InputError, match="triangles"):
            rb.load({str(DATA / "version-2-disc.h5")!r}).to_vec(dmda)
        """,
        ranks=3,
    )


@pytest.mark.parametrize("mesh", [(4000, 200, 200), (10**6, 2, 2), (3, 900, 900), (80, 80, 80)])
def test_a_fine_box_is_sampled(mesh):
    counts = grids.shown_cells(mesh, 400_000)
    assert 50_000 < np.prod(np.add(counts, 1)) <= 400_000
    assert all(min(whole, 20) <= count <= whole for count, whole in zip(counts, mesh, strict=True))


def test_the_summary_leads_with_the_pde_and_names_the_larger_error():
    report = solved("line").report

    def lines(mesh, modes):
        parts = {"x": mesh, "section": 0.0, "modes": modes}
        error = {**report["error"], "pde_rel": mesh + modes, "pde_parts": parts}
        return summary({**report, "modes": 3, "error": error}).splitlines()

    assert "1.0e-02 against the PDE (estimated" in lines(1e-2, 1e-5)[1]
    assert any("the mesh is the larger error" in line for line in lines(1e-2, 1e-5))
    assert not any("larger error" in line for line in lines(1e-5, 1e-2))


def test_the_command_line_imports_only_what_it_needs(run_script):
    run_script("""
        import sys
        from rbhmr_petsc.run import main
        assert main(["smooth", "--mesh", "40x20"]) == 0
        unneeded = {"sympy", "skfem", "meshio", "scipy.optimize", "matplotlib.pyplot"}
        assert not unneeded & set(sys.modules)
    """)
