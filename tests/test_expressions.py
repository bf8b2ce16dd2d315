"""The expression language: values against plain Python, refusals, limits and fuzzing."""

import keyword
import math
import random

import numpy as np
import pytest

from rbhmr_petsc import InputError
from rbhmr_petsc.formulas.program import Program, evaluate
from rbhmr_petsc.problem.language.namespace import Namespace
from rbhmr_petsc.problem.language.vocabulary import FUNCTIONS, variables

POINT = {"x": 0.3, "y": 0.7, "p": -1.5, "p_x": 2.0, "p_y": 0.0}


def formula(text, definitions=None):
    names = Namespace(definitions or {}, ())
    return names.parameters.bind(names.formula(text, variables(2), ""))


def value(text, definitions=None, **point):
    return evaluate(formula(text, definitions), **{**POINT, **point})


def refusal(text, definitions=None):
    with pytest.raises(InputError) as caught:
        formula(text, definitions)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x^2", 1.18),
        ("-p_x^2", -4),
        ("p_x^3^2", 512),
        ("p_x**-1", 0.5),
        ("2^p_x*3", 12),
        ("p^3", -3.375),
        ("p^-2", 1 / 2.25),
        ("p^18", 1.5**18),
        ("x^0.5", math.sqrt(0.3)),
        ("1/2", 0.5),
        ("8/p_x/2", 2),
        ("1 - x - y", 0),
        ("+-+x", -0.3),
        (" 007 +\n .5e1 + 2.", 14),
        ("0 < x < y <= 0.7", 1),
        ("0 < y < x", 0),
        ("y > x >= 0.3", 1),
        ("x == 0.3", 1),
        ("x != 0.3", 0),
        ("(x < 1) + (y < 1)", 2),
        ("-(x < 1)", -1),
        ("p and p_x", 1),
        ("p and p_y", 0),
        ("p or p_y", 1),
        ("p_y or p_y", 0),
        ("not p", 0),
        ("not p_y", 1),
        ("not x > 1 and y > 1", 0),
        ("x < 1 or y > 1 and p > 1", 1),
        ("(x < 1) + (y < 1) and 3", 1),
        ("where(p, 4, 5)", 4),
        ("where(p > 0, sqrt(p), 5)", 5),
        ("min(x, y, p, 0)", -1.5),
        ("max(x, p_x, y)", 2),
        ("max(0,5*x)", 1.5),
        ("min(3,1,2)", 1),
        ("box(0,1, 0,2)", 1),
        ("abs(p)", 1.5),
        ("ln(y)", math.log(0.7)),
        ("SIN(x)", math.sin(0.3)),
        ("2×x − 3·y", -1.5),
        ("1e−1 ÷ 2", 0.05),
        ("2\u00a0*\u2009π", 2 * math.pi),
        ("p² + 5×10⁻¹", 2.75),
        ("x ≤ 0.3 and y ≥ 0.7 and p ≠ 0", 1),
        ("√(2*p_x)", 2),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14, abs=1e-15)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if hasattr(math, name)])
def test_functions_are_the_usual_ones(name):
    assert value(f"{name}(x)") == pytest.approx(getattr(math, name)(0.3), rel=1e-14)


def test_box_is_closed():
    x, y = np.array([[0.9], [1], [2], [2.1]]), np.array([2.9, 3, 4, 4.1])
    assert np.array_equal(value("box(1, 2, 3, 4)", x=x, y=y), np.pad(np.ones((2, 2)), 1))


def test_any_other_name_is_the_users():
    words = {*keyword.kwlist, "E", "S", "I", "gamma", "e", "X", "P", "eta", "v", "ln", "α", "_k2"}
    for name in words - {"and", "or", "not"}:
        assert value(f"2*{name}^2 + x", {name: 3}) == pytest.approx(18.3)


def test_definitions_come_in_any_order_and_act_as_if_bracketed():
    definitions = {"c": "b^2", "b": "a + x", "a": "−0.8", "A": 10}
    assert value("A*c", definitions) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("text", "character", "cause"),
    [
        ("2x", 2, "write * for a product"),
        ("2π", 2, "operator is missing"),
        ("(x)(y)", 4, "operator is missing"),
        ("x(1 + y)", 1, "no function"),
        ("1 + 0,5", 6, "write 0.5"),
        ("sin(0,5)", 6, "write 0.5"),
        ("max(p, 0,5)", 9, "write 0.5"),
        ("0·5", 2, "write 0.5"),
        ("x, y", 2, "only separates"),
        ("1 + px", 5, "did you mean 'p_x'"),
        ("PI", 1, "did you mean 'pi'"),
        ("e^x", 1, "exp(1)"),
        ("x*arctan(y)", 3, "did you mean 'atan'"),
        ("sin + 1", 1, "write sin(a)"),
        ("where(x, 1)", 1, "where(condition, a, b)"),
        ("min(x)", 1, "number of arguments"),
        ("sin()", 5, "missing"),
        ("1 +", 4, "missing"),
        ("x // 2", 4, "missing"),
        ("max(*x, 1)", 5, "missing"),
        ("1 + not x", 5, "brackets"),
        ("sin((x)", 4, "never closed"),
        ("x)", 2, "never opened"),
        ("x = 1", 3, "=="),
        ("x > 0 & y > 0", 7, "'and'"),
        ("1 if x else 2", 3, "where("),
        ("1j", 2, "operator"),
        ("x + 1/(2 - 2)", 8, "zero"),
        ("x + sqrt(-1)", 5, "not a real number"),
        ("x*log(0)", 3, "infinite"),
        ("0*1e999", 3, "infinite"),
        ("9^9^9^9", 3, "too large"),
        ("x.real", 2, "no attributes"),
        ("x[0]", 2, "no indexing"),
        ("lambda: 1", 7, "cannot stand"),
        ("__import__('os')", 12, "cannot stand"),
        ("eval(x)", 1, "unknown function"),
    ],
)
def test_refusal_names_the_cause_and_points_at_it(text, character, cause):
    message, line, pointer = refusal(text).split("\n")
    assert cause in message
    assert f"at character {character}:" in message
    assert pointer.index("^") - line.index(text) == character - 1


@pytest.mark.parametrize(
    ("definitions", "cause"),
    [
        ({"a": "1 + b", "b": "c", "c": "2*a"}, "a -> b -> c -> a"),
        ({"a": "a"}, "cycle, a -> a"),
        ({"pi": 3}, "built in"),
        ({"exp": 3}, "built in"),
        ({"or": 3}, "built in"),
        ({"k-1": 3}, "letters, digits"),
        ({"a": True}, "number or an expression"),
        ({"a": math.nan}, "finite"),
        ({"a": 10**400}, "finite"),
        ({"a": " "}, "empty"),
        ({"a": "2*alpah", "alpha": "x"}, "[define] a: at character 3: unknown name 'alpah'"),
    ],
)
def test_bad_definitions_are_refused_even_if_unused(definitions, cause):
    assert cause in refusal("1", definitions)


def levels(count, rule):
    return {"a0": "x", **{f"a{i + 1}": rule.replace("@", f"a{i}") for i in range(count)}}


def wide(count):
    return {f"a{i}": "+".join(f"(x+{i}.{j})^-15" for j in range(400)) for i in range(count)}


PAST_THE_LIMITS = {
    "length": ("x" + " " * 30_000, {}),
    "brackets": ("(" * 101 + "x" + ")" * 101, {}),
    "sum": ("x+" * 1001 + "x", {}),
    "long sum": ("x+" * 9000 + "x", {}),
    "signs": ("-" * 19_000 + "x", {}),
    "tower": ("x^" * 9000 + "x", {}),
    "names": ("1", levels(1000, "@")),
    "doubling": ("a99", levels(99, "@ + sin(@)")),
    "tokens": ("1", wide(20)),
    "operations": ("a0 + a1 + a2 + a3", wide(4)),
}


@pytest.mark.parametrize("case", PAST_THE_LIMITS)
def test_limits(case):
    message = refusal(*PAST_THE_LIMITS[case])
    assert "limit of" in message
    assert len(message) < 400


def test_everything_up_to_the_limits_works():
    assert value("x+" * 1000 + "x") == pytest.approx(300.3)
    assert value("(1+" * 100 + "x" + ")" * 100) == pytest.approx(100.3)
    assert value("a999", levels(999, "@ + 1")) == pytest.approx(999.3)
    assert value("a20", levels(20, "@ + @")) == pytest.approx(0.3 * 2**20)


def random_expression(rng, depth):
    """Text, and its value at POINT by plain Python."""
    if depth == 0:
        number = rng.randint(1, 40) / 8
        return rng.choice([*POINT.items(), (str(number), number)])
    (a, u), (b, v), (c, w) = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            (f"({a} + {b}*{c})", u + v * w),
            (f"({a} - {b} - {c})", u - v - w),
            (f"(-{a}^2)", -(u * u)),
            (f"({a}/(1 + {b}**2))", u / (1 + v * v)),
            (f"({a} < {b} <= {c})", float(u < v <= w)),
            (f"max({a}, {b}, {c})", max(u, v, w)),
            (f"({a} or not {b} and {c})", float(bool(u or (not v and w)))),
            (f"where({a}, {b}, {c})", v if u else w),
        ]
    )


def test_random_expressions_have_the_right_value():
    rng = random.Random(0)
    for _ in range(400):
        text, expected = random_expression(rng, 5)
        assert value(text) == pytest.approx(expected, rel=1e-12), text


def test_fuzzing_finds_only_formulas_and_clean_refusals():
    rng = random.Random(1)
    scraps = [
        *"+-*/^<>=!(),.[]{}'\"\\#@%:;_ \n\0²⁻π√−·é\ud800",
        *FUNCTIONS,
        *POINT,
        *keyword.kwlist,
        "**",
        "==",
        "1e308",
        "1e-320",
        "0",
        "9",
        " not ",
        " and ",
        "__class__",
        "()",
        "max(",
        ", ",
    ]
    accepted, trials = 0, 12_000
    for _ in range(trials):
        text = random_expression(rng, 2)[0] if rng.random() < 0.7 else ""
        for _ in range(rng.randint(1, 3)):
            cut = rng.randint(0, len(text))
            text = text[:cut] + rng.choice(scraps) + text[cut + rng.randint(0, 2) :]
        try:
            assert value(text).shape == ()
            accepted += 1
        except InputError as error:
            assert str(error).encode().startswith((b"at character", b"the expression is empty"))
    assert 0.02 * trials < accepted < 0.5 * trials


def test_programs_share_their_code_and_their_equal_results():
    formulas = [formula(text) for text in ("x*y + p", "sin(x)", "x*y + p", "2")]
    assert Program(formulas)._code is Program(formulas)._code
    inputs = {"x": np.array([[1.0], [2.0]]), "y": np.arange(3.0), "p": np.ones((2, 3))}
    first, along, again, two = Program(formulas)(inputs)
    assert first is again and first.tolist() == [[1, 2, 3], [1, 3, 5]]
    assert along.shape == (2, 1) and two.shape == () and (inputs["p"] == 1).all()
