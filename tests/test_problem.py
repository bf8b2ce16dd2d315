"""Problem files and `Problem(...)`: defaults, untidy files and refusals."""

import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from rbhmr_petsc import InputError, Problem
from rbhmr_petsc.formulas.program import evaluate
from rbhmr_petsc.problem import catalogue
from rbhmr_petsc.problem.values import parse_mesh, parse_number

SQUARE = {"x": (0, 1), "y": (0, 1), "diffusivity": 1}
CLEAN = """\
# Température, in °C
[domain]
x = [-1, 2]
y = [0, "1 + x^2"]
mesh = [40, 20]

[define]
K = 0.5
k = "2*pi*K - log(2)"

[equation]
diffusivity = "k*(1 + p^2)"
source = 3

[boundary]
top = { neumann = "-K*p" }
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        path = tmp_path / "fin.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Problem.load(path)

    return write_and_load


def assert_is_the_clean_problem(problem):
    equation, at = problem._equation, {"x": 2.0, "y": 0.5, "p": 3.0, "p_x": 1.0, "p_y": -2.0}
    domain, top = equation.geometry, equation.boundary["top"]
    formulas = [domain.lower, domain.upper, *equation.flux, equation.source, top.value]
    d = 10 * (np.pi - np.log(2))
    assert [evaluate(each, **at) for each in formulas] == pytest.approx([0, 5, d, -2 * d, 3, -1.5])
    assert (problem.mesh, domain.x0, domain.x1, top.dirichlet) == ((40, 20), -1, 2, False)


def rewritten(*changes):
    text = CLEAN
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


UNTIDY = {
    "clean": CLEAN,
    **{
        codec: CLEAN.encode(codec)
        for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "cyrillic page": rewritten(("Température", "Температура")).encode("cp1251"),
    "japanese page": rewritten(("Température", "温度表")).encode("shift_jis"),
    "signs in a page": rewritten(("2*pi*K -", "2×pi·K –")).encode("cp1252"),
    "crlf": rewritten(("\n", "\r\n")) + "\x1a",
    "cr": rewritten(("\n", "\r")),
    "case": rewritten(("domain", "Domain"), ("x =", "X ="), ("top", "TOP"), ("neum", "Neum")),
    "quoted": rewritten(("[-1, 2]", '["-1", " 2 "]'), ("0.5", '"5E-1"'), ("[40,", '["40",')),
    "mesh text": rewritten(("[40, 20]", '"40 X 20"')),
    "pasted": rewritten(("-", "−"), ("*pi*", "×π·"), ("log", "ln"), ("^2", "²"), (" ", "\u00a0")),
    "curly quotes": rewritten(('"-K*p"', "“-K*p”")),
    "several lines": rewritten(('"k*(1 + p^2)"', '"""\n  k*(1\n + p^2)\n"""')),
}


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_files_state_the_same_problem(load, form):
    assert_is_the_clean_problem(load(UNTIDY[form]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5", "0,5", r"line 8.*write 0\.5"),
        ("0.5", ".5", "digit on each side"),
        ("0.5", "1/2", "in quotes"),
        ("source = 3", "source = 3\nsource = 4", "each key once"),
        ("source = 3", "source = 3\nSource = 4", r"\[equation\]: .*twice"),
        ("[boundary]", "[boundaries]", "unknown table 'boundaries'; did you mean 'boundary'"),
        ("source", "sorce", r"\[equation\]: unknown key 'sorce'; did you mean 'source'"),
        ("source = 3", "mesh = [1, 1]", r"belongs in \[domain\]"),
        ("[domain]\n", "", r"belongs in \[domain\]"),
        ("top", "upper", "choose from left, right, bottom, top"),
        ("neumann", "neuman", r"\[boundary\] top: .*did you mean 'neumann'"),
        ('{ neumann = "-K*p" }', "0", "either"),
        ('"-K*p"', "0, dirichlet = 0", "either"),
        ("-K*p", "-K*p_y", r"\[boundary\] top.neumann: at character 4: this depends on p_y"),
        ("neumann", "dirichlet", "depends on p, but Dirichlet"),
        ("source = 3", 'source = "1 + p"', r"\[equation\] source: at character 5: .*'reaction'"),
        ("source = 3", 'initial = "p"', r"\[equation\] initial: .*depends on p"),
        ("source = 3", 'exact = "p_x"', r"\[equation\] exact: .*depends on p_x"),
        ("source = 3", "source = nan", "finite"),
        ("source = 3", "source = true", "number or an expression"),
        ("source = 3", "source = 2020-01-01", "must be a number"),
        ("source = 3", 'flux = ["p_x", "p_y"]', "exactly one of"),
        ("diffusivity", "reaction", "exactly one of"),
        ("diffusivity", "flux", "two values"),
        ('"k*(1 + p^2)"', "[1, 2]", "anisotropic"),
        ("1 + x^2", "1 + y", r"\[domain\] y: at character 5: .*x alone"),
        ("[-1, 2]", '[0, "x"]', "constants"),
        ("[-1, 2]", "[0, 0,5]", r"write 0\.5"),
        ("[-1, 2]", "[2, -1]", "empty"),
        ("x = [-1, 2]", "", r"\[domain\] x: this key is missing"),
        ("[40, 20]", "[40, 0]", r"\[domain\] mesh: .*cells in y"),
        ("[boundary]", "[training]\nnonsense = 1\n[boundary]", r"\[training\]"),
    ],
)
def test_refusals_give_the_file_the_key_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=rf"fin\.toml: .*{message}"):
        load(rewritten((old, new)))


HOSTILE = {
    "large": ("#" * 300_000, "limit of 256 KiB"),
    "nested": ("a = " + "[" * 100_000, "nested"),
    "dotted": ("a." * 100_000 + "a = 1", "dotted"),
    "digits": ("a = " + "9" * 100_000, "too long"),
    "binary": (b"\x89HDF\r\n\x1a\n\0\0\0", "not a text file"),
    "empty": ("", "missing"),
}


@pytest.mark.parametrize("case", HOSTILE)
def test_files_that_are_no_problem_files(load, case):
    content, message = HOSTILE[case]
    with pytest.raises(InputError, match=message):
        load(content)


def test_damaged_files_load_or_are_refused_cleanly(load):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(600):
        content = bytearray(CLEAN.encode())
        content[rng.integers(len(content))] = rng.choice(list(b"\"'[]{}=,.#\\\n 0e-\xe9\0"))
        try:
            load(bytes(content))
        except InputError:
            refused += 1
    assert 300 < refused < 600


def test_missing_problem_suggests_the_nearest(load, tmp_path):
    load(CLEAN)
    for source, message in [
        ("three_source", "did you mean 'three-sources'"),
        (tmp_path / "fin.tml", r"did you mean .*fin\.toml"),
        (tmp_path, "folder"),
        ("a\0b", "neither"),
        (3, "path or a built-in name"),
    ]:
        with pytest.raises(InputError, match=message):
            Problem.load(source)


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
@pytest.mark.parametrize(
    ("upper", "message"),
    [
        ("0", "empty"),
        ("-1", "empty"),
        ("0.5 - x", "cross"),
        ("x", None),
        ("(x - 0.31234)^2", r"touch.* at x = 0\.3123"),
        ("abs(x - 1/3)", "touch"),
        ("1 - 1.1*exp(-((x - 0.31234)/3e-5)^2)", "cross"),
        ("1 - 1.1*exp(-((x - 0.31234)/1e-9)^2)", "cross"),
        ("where(abs(x - 0.31234) < 1e-8, -1, 1)", "cross"),
        ("1 + sqrt(x - 0.5)", "no finite value"),
        ("where(x < 0.3, 1, 2)", r"y1 jumps at x = 0\.3"),
        ("(x - 0.3)^2 + 1e-6", None),
        ("1 + abs(x - 0.5)", None),
        ("where(x < 0.3, 1, x/0.3)", None),
    ],
)
def test_walls_get_the_same_verdict_in_any_units(upper, message, scale):
    keys = {**SQUARE, "y": (0, f"{scale}*({upper})")}
    if message is None:
        assert evaluate(Problem(**keys)._equation.geometry.width, x=0.3) > 0
    else:
        with pytest.raises(InputError, match=message):
            Problem(**keys)


def test_defaults():
    plain = Problem(**SQUARE, source=None)
    equation = plain._equation
    assert (plain.mesh, equation.exact, equation.initial) == (None, None, None)
    assert equation.source.value == equation.reaction.value == 0
    assert all(side.dirichlet and side.value.value == 0 for side in equation.boundary.values())

    equation = Problem(**SQUARE, exact="x^2", boundary={"top": {"neumann": 0}})._equation
    assert evaluate(equation.source, x=0.3) == -2
    assert [side.value is equation.exact for side in equation.boundary.values()] == [1, 1, 1, 0]


def test_python_takes_the_files_keys_and_copies_them():
    define = {"K": np.float32(0.5), "k": "2*pi*K - log(2)"}
    problem = Problem(
        x=np.array([-1, 2]),
        y=(0, "1 + x^2"),
        mesh=(np.int64(40), 20),
        define=define,
        diffusivity="k*(1 + p^2)",
        source=3,
        boundary={"top": {"neumann": "-K*p"}},
    )
    define["K"] = 7
    stored = json.loads(json.dumps(problem._document, allow_nan=False))
    copies = pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem), problem.with_values({})
    for each in (problem, Problem(**stored), *copies):
        assert_is_the_clean_problem(each)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"difusivity": 1}, "unknown argument 'difusivity'; did you mean 'diffusivity'"),
        ({"left": {"neumann": 0}}, r"belongs in \[boundary\]"),
        ({"domain": {"x": (0, 2)}}, "twice"),
        ({"boundary": "neumann"}, "table"),
        ({"define": {1: 2}}, "table"),
        ({"diffusivity": np.exp}, "only source, initial and Dirichlet"),
        ({"source": np.ones((50, 50))}, "fields"),
        ({"source": 1j}, "number"),
        ({"define": {"a": "2*p"}, "source": "1 + a"}, "character 5: this depends on p through 'a'"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(**{**SQUARE, **keys})


def test_with_values_reaches_everything_that_depends_on_them():
    define = {"L": 1, "half": "L/2"}
    first = Problem(x=(0, "L"), y=(0, "half"), diffusivity=1, exact="L*x^2", define=define)
    second = first.with_values({"L": "2×3"})
    for problem, length in ((first, 1), (second, 6)):
        domain = problem._equation.geometry
        assert (domain.x1, domain.upper.value) == (length, length / 2)
        assert evaluate(problem._equation.source, x=0.5) == -2 * length
    assert second._document["define"] == {"L": "2×3", "half": "L/2"}
    for values, message in [
        ({"l": 2}, "did you mean 'L'"),
        ({"L": "half"}, "cycle"),
        ({"L": "0,5"}, r"write 0\.5"),
        ({"L": -1}, "empty"),
        ({"L": None}, "number"),
    ]:
        with pytest.raises(InputError, match=message):
            first.with_values(values)


@pytest.mark.parametrize("name", catalogue.names())
def test_a_built_in_problem_equals_its_printed_file(load, name):
    problem = Problem.load(name)
    assert problem.name == name
    printed = json.dumps(load(catalogue.portable_text(name))._document)
    assert printed.replace(f"{catalogue.FOLDER}/", "") == json.dumps(problem._document)
    assert catalogue.text(name).startswith(f"# {catalogue.description(name)}\n")


def test_what_is_imported_when():
    script = """
import sys
from rbhmr_petsc.problem import catalogue
assert "bratu" in catalogue.names() and "numpy" not in sys.modules
from rbhmr_petsc import Problem
Problem.load("bratu")
assert not {"sympy", "mpi4py", "petsc4py"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


@pytest.mark.parametrize("mesh", ["400x200", "400X200", " 400 × 200", "4e2*200", [400.0, "200"]])
def test_mesh_spellings(mesh):
    assert parse_mesh(mesh) == (400, 200)


@pytest.mark.parametrize(
    "mesh", ["400", "4x2x1", "0x5", "-4x2", "1.000x500", "1,000x500", "1e99x1", [2.5, 2], [True, 2]]
)
def test_bad_meshes(mesh):
    with pytest.raises(InputError, match="mesh"):
        parse_mesh(mesh)


def test_numbers():
    assert parse_number(" −1.5e−3\u00a0", "--tol") == -0.0015
    for bad in ("nan", "inf", "1e999", "", "0,5", "1_0", None, True):
        with pytest.raises(InputError, match="--tol must be"):
            parse_number(bad, "--tol")
