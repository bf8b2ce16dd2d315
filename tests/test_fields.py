"""Gridded fields and users' NumPy functions."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from rbhmr_petsc import InputError, Problem
from rbhmr_petsc.formulas.program import evaluate

CELLS = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
DOMAIN = {"x": (1, 4), "y": (-1, 1), "diffusivity": 1}
CENTRES = {"x": np.array([[1.5], [2.5], [3.5]]), "y": np.array([-0.5, 0.5])}


def field(source, **keys):
    return Problem(**{**DOMAIN, **keys}, fields={"k": source}, source="k")._equation.source


def function(source):
    return Problem(**DOMAIN, source=source)._equation.source


@pytest.fixture
def load(tmp_path):
    np.save(tmp_path / "k.npy", np.asfortranarray(CELLS, dtype=">i2"))
    np.save(tmp_path / "nan.npy", np.where(CELLS == 4, np.nan, CELLS))
    np.save(tmp_path / "flat.npy", CELLS.ravel())
    np.save(tmp_path / "pickle.npy", CELLS.astype(object))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "nan.npy").read_bytes()[:-8])
    (tmp_path / "k.csv").write_text("1,2\n3,4\n")
    with h5py.File(tmp_path / "k.h5", "w") as file:
        file["k"], file["soil/porosity"], file["words"] = CELLS, CELLS, "text"
        file.create_dataset("huge", (10**6, 10**6), "f8", chunks=(10, 10))

    def write_and_load(entry):
        path = tmp_path / "soil.toml"
        path.write_text(
            "[domain]\nx = [1, 4]\ny = [-1, 1]\n[define]\nc = 1\n"
            f'[fields]\nk = {entry}\n[equation]\ndiffusivity = "k"\nsource = "c*k"'
        )
        return Problem.load(path)

    return write_and_load


@pytest.mark.parametrize(
    "entry",
    [
        '{ file = "k.h5", dataset = "k" }',
        '{ File = "k.h5", Dataset = "/soil/porosity" }',
        '{ file = "k.h5" }',
        '{ file = "k.npy" }',
        '"k.npy"',
        r"'.\k.npy'",
    ],
)
def test_files_are_found_beside_the_problem_and_read_once(load, entry, tmp_path):
    problem = load(entry)
    assert np.array_equal(evaluate(problem._equation.source, **CENTRES), CELLS)
    for name in ("k.h5", "k.npy"):
        (tmp_path / name).unlink()
    doubled = problem.with_values({"c": 2})
    assert np.array_equal(evaluate(doubled._equation.source, **CENTRES), 2 * CELLS)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('"gone.npy"', "gone.npy: no such file"),
        ('"."', "no such file"),
        ('"nan.npy"', r"NaN.*index \[1, 1\]"),
        ('"flat.npy"', r"shape must be .* not \(6,\)"),
        ('"pickle.npy"', "cannot read"),
        ('"cut.npy"', "cannot read"),
        ('"k.csv"', "HDF5 or .npy"),
        ('{ file = "k.h5", dataset = "soil/porosty" }', "did you mean 'soil/porosity'"),
        ('{ file = "k.h5", dataset = "soil" }', "no dataset"),
        ('{ file = "k.h5", dataset = "words" }', "real numbers"),
        ('{ file = "k.h5", dataset = "huge" }', "limit"),
        ('{ file = "k.npy", dataset = "k" }', "leave out"),
        ('{ files = "k.npy" }', "did you mean 'file'"),
        ("{ file = 3 }", "write"),
        ("3", "shape"),
    ],
)
def test_bad_field_files(load, entry, message):
    with pytest.raises(InputError, match=rf"soil\.toml: \[fields\] k: .*{message}"):
        load(entry)


@pytest.mark.parametrize(
    "values",
    [
        np.ones((0, 2)),
        np.ones((2, 2, 2)),
        CELLS * 1j,
        CELLS * np.inf,
        [[1, 2], [3]],
        None,
        np.ma.masked_equal(CELLS, 2),
    ],
)
def test_bad_arrays(values):
    with pytest.raises(InputError, match=r"\[fields\] k"):
        field(values)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"y": (0, "k")}, "the field k, but a wall"),
        ({"exact": "k"}, "no fields"),
        ({"define": {"k": 1}}, "also in"),
    ],
)
def test_where_a_field_cannot_stand(keys, message):
    with pytest.raises(InputError, match=message):
        field(CELLS, **keys)


def test_an_array_is_copied_and_covers_the_closed_domain():
    values = CELLS.copy()
    k = field(values)
    values[:] = 0
    edges = evaluate(k, x=np.array([[1], [2 - 1e-15], [4]]), y=np.array([-1 - 1e-15, 1]))
    assert np.array_equal(edges, CELLS)
    assert k.value.limits() == (1, 6)


def test_cells_follow_curved_walls():
    k, x = field(CELLS, y=("x", "x + x^2")), CENTRES["x"]
    assert np.array_equal(evaluate(k, x=x, y=x + x**2 * np.array([0.49, 0.51])), CELLS)


def check_nodal_fields(comm):
    from petsc4py import PETSc

    def bilinear(x, y):
        return 1 + 2 * x - 3 * y + x * y

    x, y = np.random.default_rng(0).uniform([[1], [-1]], [[4], [1]], (2, 100))
    nodes = bilinear(np.linspace(1, 4, 7)[:, None], np.linspace(-1, 1, 5))
    for ranks in {(comm.size, 1), (1, comm.size), (PETSc.DECIDE, PETSc.DECIDE)}:
        dmda = PETSc.DMDA().create(sizes=(7, 5), proc_sizes=ranks, stencil_width=1, comm=comm)
        vec, other = dmda.createGlobalVec(), PETSc.Vec().createMPI(34, comm=comm)
        owned = tuple(slice(*span) for span in dmda.getRanges())
        dmda.getVecArray(vec)[owned] = nodes[owned]
        k = field((dmda, vec))
        with pytest.raises(InputError, match="does not fit"):
            field((dmda, other))
        if comm.rank == comm.size - 1:
            vec.array[-1] = np.nan
        with pytest.raises(InputError, match=r"NaN.*\[6, 4\]"):
            field((dmda, vec))
        for petsc_object in (vec, other, dmda):
            petsc_object.destroy()
        with pytest.raises(InputError, match="destroyed"):
            field((dmda, vec))
        np.testing.assert_allclose(evaluate(k, x=x, y=y), bilinear(x, y), rtol=1e-13)


@pytest.mark.parametrize("ranks", [1, 4])
def test_nodal_values_from_any_decomposition(run_script, ranks):
    assert run_script(Path(__file__), ranks=ranks).stdout.count("checked") == ranks


def test_functions_get_equal_shapes_and_cannot_change_our_arrays():
    def careless(x, y):
        assert x.shape == y.shape and x.size
        x *= 2
        y += x
        return y

    x, y = CENTRES["x"].copy(), CENTRES["y"].copy()
    assert np.array_equal(evaluate(function(careless), x=x, y=y), 2 * CENTRES["x"] + CENTRES["y"])
    assert np.array_equal(x, CENTRES["x"]) and np.array_equal(y, CENTRES["y"])
    assert evaluate(function(careless), x=1.0, y=0.5) == 2.5
    assert evaluate(function(careless), x=x[:0], y=y).shape == (0, 2)
    assert np.array_equal(evaluate(function(lambda x, y: 7), x=x, y=y), np.full((3, 2), 7))


def test_functions_as_initial_and_dirichlet_data():
    problem = Problem(**DOMAIN, initial=np.add, boundary={"top": {"dirichlet": np.hypot}})
    assert evaluate(problem._equation.initial, x=3.0, y=4.0) == 7
    assert evaluate(problem._equation.boundary["top"].value, x=3.0, y=4.0) == 5
    assert "<Python function hypot>" in json.dumps(problem._document)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda x: x, "TypeError"),
        (lambda x, y: 1 / 0, "ZeroDivisionError"),
        (lambda x, y: None, "not real numbers"),
        (lambda x, y: 1j * x, "not real numbers"),
        (lambda x, y: x[:1], r"shape \(1,\)"),
        (lambda x, y: (x, y), r"shape \(2, 6\)"),
    ],
)
def test_a_faulty_function_is_bad_input(source, message):
    with pytest.raises(InputError, match=f"source: .*{message}"):
        evaluate(function(source), **CENTRES)


if __name__ == "__main__":
    from mpi4py import MPI

    check_nodal_fields(MPI.COMM_WORLD)
    print("checked")
