"""Derivatives of formulas against SymPy and finite differences, and sources derived from them."""

import numpy as np
import pytest
import sympy

from rbhmr_petsc import InputError, Problem
from rbhmr_petsc.formulas.derivatives import DIFFERENTIALS, derivative
from rbhmr_petsc.formulas.graph import COMPARISONS, OPERATIONS, apply, variable
from rbhmr_petsc.formulas.program import evaluate

X, Y = variable("x"), variable("y")
BINARY = {"add", "sub", "mul", "div", "pow", "min", "max", *COMPARISONS}
POINTS = dict(zip("xy", np.random.default_rng(0).uniform(0.1, 0.9, (2, 50)), strict=True))


def difference(function, axis, step=1e-6):
    def slope(**points):
        ahead, behind = ({**points, axis: points[axis] + shift} for shift in (step, -step))
        return (function(**ahead) - function(**behind)) / (2 * step)

    return slope


def assert_two_derivatives_match(formula):
    for first in "xy":
        slope = derivative(formula, first)
        for node, axis in ((formula, first), (slope, "x"), (slope, "y")):
            expected = difference(lambda node=node, **at: evaluate(node, **at), axis)(**POINTS)
            found = evaluate(derivative(node, axis), **POINTS)
            assert np.isfinite(expected).all()
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_every_operation(operation):
    positive, other, signed = X * Y + 0.1, X * X + Y * 0.2, X * X - Y
    if operation == "where":
        operands = [apply("lt", signed, 0), positive, other]
    elif operation in BINARY:
        operands = [positive, other]
    else:
        operands = [positive if operation in ("sqrt", "log") else signed]
    assert_two_derivatives_match(apply(operation, *operands))


@pytest.mark.parametrize("operation", sorted(DIFFERENTIALS.keys() - {"table"}))
def test_the_table_agrees_with_sympy_to_rounding(operation):
    x, y = sympy.symbols("x y")
    algebraic = {"add": x + y, "sub": x - y, "mul": x * y, "div": x / y, "pow": x**y}
    algebraic |= {"neg": -x, "square": x**2}
    theirs = algebraic[operation] if operation in algebraic else getattr(sympy, operation)(x)
    ours = apply(operation, *(X, Y)[: 1 + (operation in BINARY)])
    for axis in (x, y):
        expected = sympy.lambdify((x, y), theirs.diff(axis), "numpy")(**POINTS)
        np.testing.assert_allclose(evaluate(derivative(ours, axis.name), **POINTS), expected, 1e-14)


@pytest.mark.parametrize("exponent", [-17, -3, -1, -0.5, 0, 0.5, 1, 1.5, 2, 7, 16, 17])
def test_constant_powers(exponent):
    sign = -1 if exponent == int(exponent) else 1
    assert_two_derivatives_match(((X * Y + 0.5) * sign) ** exponent)


def test_power_has_a_slope_at_zero():
    assert evaluate(derivative(X**2.5, "x"), x=0.0) == 0


def derived(**keys):
    return Problem(**{"x": (0, 1), "y": (0, 1), **keys})._equation.source


def test_derived_source_with_everything_depending_on_p_and_its_gradient():
    source = derived(
        y=("-x^2", "1 + x"),
        flux=["(1 + p^2)*p_x + x*p_y", "p_y/sqrt(1 + p_x^2) + y*p"],
        reaction="p*p_x + exp(p_y)",
        exact="sin(2*x)*y^2",
    )

    def terms(x, y):
        p, p_x, p_y = np.sin(2 * x) * y**2, 2 * np.cos(2 * x) * y**2, 2 * y * np.sin(2 * x)
        a_x, a_y = (1 + p**2) * p_x + x * p_y, p_y / np.sqrt(1 + p_x**2) + y * p
        return np.array([a_x, a_y, p * p_x + np.exp(p_y)])

    divergence = difference(terms, "x")(**POINTS)[0] + difference(terms, "y")(**POINTS)[1]
    expected = terms(**POINTS)[2] - divergence
    np.testing.assert_allclose(evaluate(source, **POINTS), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["infiltration", "minimal-surface"])
def test_known_solutions_need_no_source(name):
    tables = Problem.load(name)._document
    del tables["equation"]["source"]
    equation = Problem(**tables)._equation
    size = 1e-5 if name == "infiltration" else 1
    assert np.abs(evaluate(equation.source, **POINTS)).max() < 1e-12 * size


R2 = "(x - 0.5)^2 + (y - 0.5)^2"


@pytest.mark.parametrize("scale", [1, 1e-20])
@pytest.mark.parametrize(
    ("diffusivity", "exact", "expected"),
    [
        ("where(y > 0.3, 5, 1)", "x^2", lambda x, y: np.where(y > 0.3, -10, -2)),
        ("where(y > 0.3, 5, 1)", "(y^2 - 0.09)/where(y/0.3 < 1, 1, 5)", lambda x, y: -2),
        (f"where({R2} < 0.1, 9, 1)", f"({R2} - 0.1)/where({R2} < 0.1, 9, 1)", lambda x, y: -4),
        ("1", "abs(x - 0.5)^3", lambda x, y: -6 * abs(x - 0.5)),
        ("1", "abs(x - 0.5)^1.5", lambda x, y: -0.75 * abs(x - 0.5) ** -0.5),
        ("max(p, 0.5)", "x", lambda x, y: -1.0 * (x > 0.5)),
        ("where(x > 0, 1, 2)", "x^2 + x", lambda x, y: -2),
    ],
)
def test_pieces_are_fine_if_the_normal_flux_is_continuous(diffusivity, exact, expected, scale):
    source = derived(diffusivity=f"{scale}*{diffusivity}", exact=exact)
    np.testing.assert_allclose(evaluate(source, **POINTS) / scale, expected(**POINTS), atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"diffusivity": "where(y > 0.5, 5e-20, 1e-20)"}, r"normal flux jumps at .*, 0\.5\)"),
        ({"diffusivity": "1 + box(0.2, 0.8, 0.4001, 0.4002)"}, "normal flux jumps"),
        ({"diffusivity": "1 + (p > 0.3)"}, "normal flux jumps"),
        ({"exact": "abs(x - 0.5)"}, "normal flux jumps"),
        ({"exact": "min(x, y)"}, "normal flux jumps"),
        ({"exact": "abs(x - 0.5)/(x - 0.5)"}, "'exact' jumps"),
        ({"exact": "1000 + (x > 0.5)*1e-4"}, "'exact' jumps"),
        ({"diffusivity": "k", "fields": {"k": [[1, 2]]}}, "the field k"),
        ({"reaction": "log(p)", "exact": 0}, "no finite value"),
    ],
)
def test_no_source_is_derived_where_it_would_be_wrong(keys, cause):
    keys = {"diffusivity": 1, "exact": "x*y", **keys}
    with pytest.raises(InputError, match=f"{cause}.*give 'source'"):
        derived(**keys)
    assert derived(**keys, source=3).value == 3


def test_a_field_in_the_reaction_needs_no_derivative():
    source = derived(diffusivity=1, reaction="k*p", exact="x", fields={"k": [[2, 3]]})
    assert evaluate(source, x=0.5, y=np.array([0.25, 0.75])).tolist() == [1, 1.5]


def test_a_flat_piece_has_no_slope_even_under_a_root():
    bump = apply("sqrt", apply("max", 0, -(X * X) + 1)) + X
    slopes = evaluate(derivative(bump, "x"), x=np.array([0.6, 2]))
    assert slopes == pytest.approx([0.25, 1])
