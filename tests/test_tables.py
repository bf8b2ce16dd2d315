"""Measured curves: their values, derivatives and ranges, and their files as people save them."""

import json
import pickle

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from rbhmr_petsc import InputError, Problem
from rbhmr_petsc.formulas.curves import Curve
from rbhmr_petsc.formulas.derivatives import derivative
from rbhmr_petsc.formulas.graph import from_steps, to_steps
from rbhmr_petsc.formulas.intervals import enclose
from rbhmr_petsc.formulas.program import evaluate
from rbhmr_petsc.problem.language.reader import read_expression

SQUARE = {"x": (0, 1), "y": (0, 1)}
CLEAN = {"arguments": [-4.0, 10.0, 1500.0], "values": [0.27, 0.9, 12.125]}


def random_points(seed):
    random = np.random.default_rng(seed)
    count = 2 + seed % 9
    return np.cumsum(random.exponential(size=count)) - 2, np.round(random.normal(size=count), 1)


def from_file(tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    problem = Problem(**SQUARE, diffusivity="k(p)", tables={"k": {"file": tmp_path / "k.csv"}})
    return {key: problem._document["tables"]["k"][key] for key in CLEAN}


@pytest.mark.parametrize("seed", range(20))
def test_curves_are_those_of_scipy_and_numpy(seed):
    arguments, values = random_points(seed)
    u = np.linspace(arguments[0], arguments[-1], 301)
    curve, truth = Curve.through(arguments, values), PchipInterpolator(arguments, values)
    assert curve([-np.inf, -9, 99, np.inf]) == pytest.approx(values[[0, 0, -1, -1]])
    for order in range(4):
        assert curve(u) == pytest.approx(truth(u, order), rel=1e-9, abs=1e-9)
        assert np.isnan(curve(np.nan))
        curve = curve.derivative
        assert not curve([-9, 99]).any()
    polygon = Curve.through(arguments, values, linear=True)
    assert polygon(3 * u) == pytest.approx(np.interp(3 * u, arguments, values))


@pytest.mark.parametrize("seed", range(12))
def test_ranges_hold_and_are_tight(seed):
    arguments, values = random_points(seed)
    curve = Curve.through(arguments, values, linear=seed % 4 == 3)
    low, high = np.sort(np.random.default_rng(seed).uniform(-3, arguments[-1] + 1, (2, 40)), axis=0)
    beside = np.concatenate([arguments - 1e-12, arguments + 1e-12])[:, None]
    u = np.vstack([np.linspace(low, high, 4001), np.clip(beside, low, high)])
    for _ in range(3):
        least, most = curve.enclose(low, high)
        found, size = curve(u), 1 + np.abs(curve(u)).max()
        for gap in (found.min(axis=0) - least, most - found.max(axis=0)):
            assert (-1e-12 * size <= gap).all() and (gap <= 1e-2 * size).all()
        curve = curve.derivative
    assert np.isnan(curve.enclose(np.nan, 1.0)).all()


def test_kinks_are_at_the_ends_of_a_cubic_and_the_rows_of_a_polygon():
    points = np.array([0.0, 1, 2, 3]), np.array([0.0, 2, 3, 4])
    low, high = np.array([-1, 0.5, 1.5, 2.5, 4]), np.array([0.5, 1.5, 2.5, 3.5, 5])
    assert Curve.through(*points).may_kink(low, high).tolist() == [1, 0, 0, 1, 0]
    assert Curve.through(*points, linear=True).may_kink(low, high).tolist() == [1, 1, 0, 1, 0]
    assert not Curve.through(*points).may_jump(low, high).any()


def test_a_table_is_a_function_in_any_expression():
    problem = Problem(
        x=(0, "k(10)"),
        y=(0, "k(x)"),
        tables={"k": CLEAN},
        define={"d": "k(2*p)^2"},
        diffusivity="d",
    )
    problem = pickle.loads(pickle.dumps(problem.with_values({"d": "k(3*p)^2"})))
    truth, equation = PchipInterpolator(*CLEAN.values()), problem._equation
    assert equation.geometry.x1 == 0.9
    assert evaluate(equation.geometry.upper_slope, x=0.5) == pytest.approx(truth(0.5, 1))
    slope = from_steps(json.loads(json.dumps(to_steps(derivative(equation.flux[0], "p")))))
    assert evaluate(slope, p=2.0, p_x=1.0) == pytest.approx(6 * truth(6) * truth(6, 1))
    stored = json.loads(json.dumps(problem._document))
    formula = read_expression("d", stored, {}, equation.geometry)
    assert enclose([formula], {"p": (-9.0, 1.0)})[formula] == pytest.approx(
        [0.27**2, truth(3) ** 2]
    )


@pytest.mark.parametrize(
    "content",
    [
        "-4,0.27\n10,0.9\n1500,12.125",
        "T;k\r\n-4;0,27\r\n10;0,9\r\n1500;12,125\r\n;\r\n",
        "sep=;\nT;k;\n-4;0,27;\n10;0,9;\n1.500;12,125;\n",
        "-4\t0,27\r10\t0,9\r1\u00a0500\t12,125\r",
        "  -4   .27\n\n  10.  9D-1\n  1.5E+03  12.125  # extrapolated\n",
        "-4,0.27,cold\n10,0.9,\n１５００,12.125,run 2\n",
        "-4 0,27\n10 0,9\n1500 12,125\n",
        '"T","k"\n"-4","0,27"\n"10","0,9"\n"1500","12,125"\n',
        '"\u22124", 0.27\n+10, 0.9\n"1,500", 12.125\n',
        "304 steel, run 2\n2024-01-05\n# 5,7\nT,k\nK,W/mK\n1500,12.125\n10,0.9\n-4,0.27\nSource: x",
        "T,k\n,-4,0.27\n,10,0.9\nT,k\n,10,0.90\n,1500,12.125\n",
        *(
            "°C;λ\n-4;0.27\n10;0.9\n1500;12.125\n".encode(code, "replace")
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        "-4,0.27\n10,0.9\n1500,12.125".encode("utf-8-sig"),
    ],
)
def test_untidy_files_give_the_clean_table(tmp_path, content):
    assert from_file(tmp_path, content) == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("T,k\n1,2\n3,4\n1,2.5\n", "line 4: the argument 1 is repeated.* line 2"),
        ("1,2.5\n2,\n3,4\n", "line 2: a value is missing"),
        ("T;k\n1;\n2;3\n3;4\n", "line 2: a value is missing"),
        ("1,2\n2,3\n3", "line 3: a value is missing"),
        ("T,k\n1,n/a\n2,3\n3,4\n", "line 2: a value is missing"),
        ("T,k\n(4),1\n2,3\n3,4\n", "line 2: a value is missing"),
        ("#N/A,1\n2,3\n3,4\n", "line 1: a value is missing"),
        ("1 2\n2 3\nNaN 4\n", "line 3: a value is missing"),
        ("1,2\n2,1e999\n3,4\n", "line 2: a value is missing"),
        ("T,k\n\n1,2\n", "line 3: there is only one row"),
        ("4,0,27\n10,0,9\n", "line 1: .* read two ways"),
        ("4,1\n10,2,5\n", "line 2: .* read two ways"),
        ("500\t2\n1,000\t3\n", "line 2: .* read two ways"),
        ("500;2\n1.000;3\n", "line 2: .* read two ways"),
        ("1;2.5\n2;3,5\n", "line 2"),
        ("1 2 3\n4 5 6\n", "line 1: .* 3 numbers"),
        ("1,2\n2,3\nsecond run\n3,4\n", "line 3"),
        ("T,k\n", "there are no rows"),
        (b"PK\x03\x04", "this is a workbook"),
    ],
)
def test_bad_files_are_refused_with_their_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"\[tables\] k: .*k\.csv: {message}"):
        from_file(tmp_path, content)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tables": {"k": {"arguments": [1, 2], "values": [1]}}}, "2 arguments but 1 values"),
        ({"tables": {"k": {"arguments": [1, 1], "values": [1, 2]}}}, "entry 2: .* repeated"),
        ({"tables": {"k": {"arguments": [1, 2], "values": [1, np.nan]}}}, "entry 2 of values"),
        ({"tables": {"k": {**CLEAN, "interpolation": "liner"}}}, "did you mean 'linear'"),
        ({"tables": {"k": {**CLEAN, "file": "k.csv"}}}, "give { arguments"),
        ({"tables": {"k": "nowhere.csv"}}, "no such file"),
        ({"tables": {"exp": CLEAN}}, "built in"),
        ({"tables": {"k": CLEAN}, "define": {"k": 1}}, r"also in \[define\]"),
        ({"tables": {"k": CLEAN}, "reaction": "k*p"}, r"write k\(p\)"),
        ({"tables": {"k": CLEAN}, "reaction": "k(p, x)"}, "wrong number"),
        ({"tables": {"k": CLEAN}, "exact": "k(20*x - 10)"}, "normal flux jumps"),
    ],
)
def test_bad_tables(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(**SQUARE, diffusivity=1, **keys)
