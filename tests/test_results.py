"""Solutions and their files, on a function whose values, gradient and flux are known."""

import json
import pickle
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbhmr_petsc as rb
from rbhmr_petsc.fem.spaces.expansion import Expansion
from rbhmr_petsc.fem.spaces.line import Line
from rbhmr_petsc.output import folder, grids, hdf5
from rbhmr_petsc.output.result import Result
from rbhmr_petsc.output.summary import rounded_up

VERSION_1 = Path(__file__).parent / "data" / "version-1.h5"
FILES = {"report.json", "solution.h5", "solution.xdmf", "summary.png", "profile.csv"}


def exact(x, y):
    """p = 1 + x + (2x − 1) η between y = x²/10 and y = 1 + x/2, with its gradient and flux."""
    width = 1 + x / 2 - x**2 / 10
    eta = (y - x**2 / 10) / width
    p = 1 + x + (2 * x - 1) * eta
    eta_x = -(x / 5 + eta * (0.5 - x / 5)) / width
    gradient = np.array([1 + 2 * eta + (2 * x - 1) * eta_x, (2 * x - 1) / width])
    k = np.where(x < 2, np.where(eta < 0.5, 1, 2), np.where(eta < 0.5, 3, 4))
    return p, gradient, k * (1 + p**2) * gradient


def known_solution(nx=6, ny=4, name="bent"):
    problem = rb.Problem(
        x=(1, 3), y=("x^2/10", "1 + x/2"), diffusivity="k*(1 + p^2)", fields={"k": [[1, 2], [3, 4]]}
    )
    spaces = Line("x", nx, span=(1, 3)), Line("eta", ny)
    x, eta = (line.nodes for line in spaces)
    expansion = Expansion(np.c_[1 + x, 2 * x - 1], np.c_[np.ones(ny + 1), eta], spaces, lifted=1)
    report = {
        "problem": name,
        "method": "enriched",
        "mesh": [nx, ny],
        "modes": 1,
        "converged": True,
        "tol": 1e-4,
        "history": [{"modes": 1, "estimate_rel": 1e-5}],
        "notes": [],
        "error": {"estimate_rel": 1e-5, "bound_rel": None},
        "comparison": None,
        "seconds": {"output": None},
    }
    equation, collateral = problem._equation, {"points": np.arange(3), "empty": np.zeros((4, 0))}
    return rb.Solution(
        Result(
            expansion,
            collateral,
            equation.geometry,
            equation.flux,
            problem._fields,
            problem._document,
            {"seed": 0},
            report,
        )
    )


def inner_points(count):
    x, eta = np.random.default_rng(0).uniform((1, 0), (3, 1), (count, 2)).T
    return x, x**2 / 10 + eta * (1 + x / 2 - x**2 / 10)


def assert_is_known(solution, count=50):
    x, y = inner_points(count)
    p, gradient, _ = exact(x, y)
    assert_allclose(solution(x, y), p, rtol=1e-13)
    assert_allclose(solution.gradient(x, y), gradient, atol=1e-12)


def assert_view_is_known(points, p, flux):
    x, y = points[..., 0], points[..., 1]
    assert_allclose(y[0], x[0] ** 2 / 10)
    assert_allclose(y[-1], 1 + x[0] / 2)
    assert_allclose(p, exact(x, y)[0])
    x = (x[1:, 1:] + x[1:, :-1]) / 2
    eta = (np.arange(len(x))[:, None] + 0.5) / len(x)
    expected = exact(x, x**2 / 10 + eta * (1 + x / 2 - x**2 / 10))[2]
    assert_allclose(flux, np.stack([*expected, 0 * x], axis=-1), atol=1e-10)


def read_xdmf(place):
    arrays = []
    for item in ElementTree.parse(place / "solution.xdmf").iter("DataItem"):
        name, dataset = item.text.split(":")
        with h5py.File(place / name) as file:
            arrays.append(file[dataset][()])
        assert item.get("Dimensions").split() == [str(size) for size in arrays[-1].shape]
    return arrays


def contents(place):
    return {path.name: path.read_bytes() for path in place.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder that has been moved, of a problem whose name is markup in three languages."""
    place = tmp_path_factory.mktemp("results")
    known_solution(name='a&b <c> "$\\frac$" 熱').save(place / "first")
    return (place / "first").rename(place / "moved here")


def test_values_and_gradients_in_several_chunks():
    assert_is_known(known_solution(), count=150_000)


def test_points_broadcast_and_give_nan_outside():
    solution = known_solution()
    assert solution(2, 1) == pytest.approx(exact(2, 1)[0])
    assert isinstance(solution(2, 1), float)
    assert solution.gradient([[1.5], [2]], [0.5, 0.6, 0.7]).shape == (2, 2, 3)
    assert solution([], []).shape == (0,)
    assert_allclose(solution([1, 3 + 1e-12, 3], [0.1, 0.9, 2.5]), [2, 4, 9])
    assert_allclose(solution(np.float32(3), np.float32(0.9)), 4, rtol=1e-6)
    outside = [0.999, 2, 2, np.nan, np.inf, 2], [1, 0.39, 2.01, 1, 1, np.nan]
    assert np.isnan(solution(*outside)).all()
    assert np.isnan(solution.gradient(*outside)).all()
    for bad in (([1, 2], [1, 2, 3]), ("2", 1), (2j, 1), (None, 1)):
        with pytest.raises(rb.InputError, match="x and y"):
            solution(*bad)


def test_saved_and_pickled_solutions_come_back(saved):
    assert set(contents(saved)) == FILES == {path.name for path in saved.iterdir()}
    solution = rb.load(saved)
    assert solution.report == json.loads((saved / "report.json").read_text())
    assert solution.report["seconds"]["output"] > 0
    assert_is_known(solution)
    assert_is_known(pickle.loads(pickle.dumps(solution)))
    assert (saved / "summary.png").read_bytes().startswith(b"\x89PNG")


def test_xdmf_describes_the_solution(saved):
    assert_view_is_known(*read_xdmf(saved))
    name = ElementTree.parse(saved / "solution.xdmf").find(".//Grid").get("Name")
    assert name == rb.load(saved).report["problem"]


def test_vtk_reads_the_xdmf(saved):
    from vtkmodules.vtkCommonDataModel import vtkStructuredGrid
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(saved / "solution.xdmf"))
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    assert isinstance(grid, vtkStructuredGrid)
    assert [grid.GetCell(7).GetPointId(k) for k in range(4)] == [8, 9, 16, 15]
    points, p = grid.GetPoints().GetData(), grid.GetPointData().GetArray("p")
    flux = grid.GetCellData().GetArray("flux")
    assert_view_is_known(
        *(
            np.reshape([array.GetTuple(k) for k in range(array.GetNumberOfTuples())], shape)
            for array, shape in ((points, (5, 7, 3)), (p, (5, 7)), (flux, (4, 6, 3)))
        )
    )


@pytest.mark.parametrize("mesh", [(40000, 20000), (10**6, 3), (2, 10**6), (1600, 800), (633, 633)])
def test_a_fine_mesh_is_sampled(mesh):
    nx, ny = grids.shown_cells(mesh, 400_000)
    assert 80_000 < (nx + 1) * (ny + 1) <= 400_000
    assert min(mesh[0], 100) <= nx <= mesh[0] and min(mesh[1], 100) <= ny <= mesh[1]
    assert grids.shown_cells(mesh, None) == mesh


def test_sampled_and_full_views_hold_true_values(tmp_path):
    result = known_solution(600, 600)._result
    for full, cells in ((False, 200), (True, 600)):
        folder.write_result(tmp_path, result, full, brief=True)
        points, p, flux = read_xdmf(tmp_path)
        assert p.shape == (cells + 1, cells + 1)
        assert_view_is_known(points, p, flux)


def test_version_1_opens_and_saves_again_with_only_numpy_and_h5py(run_script, tmp_path):
    run_script(
        f"""
        import sys
        for name in ("scipy", "sympy", "mpi4py", "petsc4py", "slepc4py", "matplotlib"):
            sys.modules[name] = None
        import rbhmr_petsc as rb
        solution = rb.load({str(VERSION_1)!r})
        assert abs(solution(2, 1.2) - 4.5) < 1e-14
        solution.save("again")
    """,
        env={"PYTHONWARNINGS": "error::RuntimeWarning"},
    )
    assert_view_is_known(*read_xdmf(tmp_path / "again"))
    assert_is_known(rb.load(VERSION_1))
    old, new = rb.load(VERSION_1)._result, rb.load(tmp_path / "again")._result
    assert (new.document, new.settings) == (old.document, {"seed": 0})
    assert new.document["equation"] == {"diffusivity": "k*(1 + p^2)"}
    assert new.fields["k"].values.tolist() == [[1, 2], [3, 4]]
    assert new.collateral["points"].tolist() == [0, 1, 2]
    assert new.expansion.lifted == new.expansion.mode_count == 1


def test_unusable_files_get_clear_errors(saved, tmp_path):
    whole, path = (saved / "solution.h5").read_bytes(), tmp_path / "solution.h5"
    with pytest.raises(rb.InputError, match="no such file"):
        rb.load(tmp_path)
    with h5py.File(saved / "solution.h5") as file:
        offset = file["modes"].id.get_chunk_info(0).byte_offset
    flipped = whole[:offset] + b"\x01" + whole[offset + 1 :]
    for content in (b"", b"[domain]", whole[: len(whole) // 2], whole[:-1], flipped):
        path.write_bytes(content)
        with pytest.raises(rb.InputError, match="truncated or damaged"):
            rb.load(tmp_path)
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = 1
    with pytest.raises(rb.InputError, match="no result of rbhmr_petsc"):
        rb.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = hdf5.FORMAT_VERSION + 1
    with pytest.raises(rb.InputError, match="newer.*upgrade"):
        rb.load(path)


OVERWRITE = f"""
    import os, resource, signal, sys
    sys.modules["matplotlib"] = None
    import rbhmr_petsc as rb
    from rbhmr_petsc.output import hdf5
    solution = rb.load({str(VERSION_1)!r})
    if sys.argv[1] == "kill":
        hdf5.write_report = lambda *arguments: os.kill(os.getpid(), signal.SIGKILL)
        solution.save("out")
    for limit in (100, 3000, 20000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        try:
            solution.save("out")
        except rb.InputError as error:
            print(error)
"""


def test_a_full_disk_or_a_kill_leaves_the_earlier_result(saved, run_script, tmp_path):
    out = shutil.copytree(saved, tmp_path / "out")
    assert run_script(OVERWRITE, "fill").stdout.count("cannot write the results") == 3
    assert contents(out) == contents(saved) and len(list(out.iterdir())) == len(FILES)
    run_script(OVERWRITE, "kill", status=-9)
    assert contents(out) == contents(saved) and len(list(out.iterdir())) == len(FILES) + 1
    folder.write_result(out, known_solution()._result, full=False, brief=True)
    assert {path.name for path in out.iterdir()} == FILES - {"summary.png"}
    assert rb.load(out).report["problem"] == "bent"


def test_a_folder_is_written_again_only_if_it_differs(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "drawn", lambda result: b"new")
    out, solution = shutil.copytree(saved, tmp_path / "out"), rb.load(saved)
    solution.save(out)
    assert contents(out) == contents(saved)
    (out / "report.json").write_text("{}")
    solution.save(out)
    assert json.loads((out / "report.json").read_text()) == solution.report
    expansion = solution._result.expansion
    doubled = replace(solution._result, expansion=replace(expansion, x=2 * expansion.x))
    rb.Solution(doubled).save(out)
    assert rb.load(out)(2, 1) == pytest.approx(2 * solution(2, 1))


def test_a_printed_bound_is_still_a_bound():
    printed = [rounded_up(bound) for bound in (1.21e-4, 1.2e-4, 9.91e-5, 0.0, None)]
    assert printed == ["1.3e-04", "1.2e-04", "1.0e-04", "0.0e+00", "-"]


def test_drawing_changes_no_global_state(tmp_path):
    import matplotlib

    before, had_pyplot = dict.copy(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules
    result = known_solution()._result
    zero = Expansion(np.zeros((7, 0)), np.zeros((5, 0)), result.expansion.spaces)
    report = {**result.report, "modes": 0, "history": []}
    rb.Solution(replace(result, expansion=zero, report=report)).save(tmp_path)
    assert rb.load(tmp_path)(2, 1) == 0
    assert dict.copy(matplotlib.rcParams) == before
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot
