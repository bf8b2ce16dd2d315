"""The numbers of [define] as parameters, against the same numbers written out."""

import gc
import re
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms import weak_form
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.formulas import program
from rbhmr_petsc.formulas.parameters import Parameters
from rbhmr_petsc.solvers.homotopies import with_scaled_data

RANDOM = np.random.default_rng(0)
PLACE = {"x": np.linspace(0.1, 0.9, 5)[:, None], "eta": RANDOM.random(7), "n_eta": np.ones(7)}
STATE = RANDOM.uniform(0.2, 1, (3, 5, 7))
# Each has the parameter A in a place where some value changes the structure.
STATEMENTS = {
    "factor": {"diffusivity": "1 + A*p^2", "reaction": "A*log(p)", "source": "A*x*y"},
    "exponent": {"diffusivity": "1 + abs(p)^A", "reaction": "p^A + (1 + p)^(A - 1)"},
    "difference": {"flux": ["p_x + (A - 2)*p_y", "B*p_y"], "reaction": "(A - B)/(1 + p)"},
    "choice": {"diffusivity": "where(A > 1, exp(p), 2) + A*where(x < 0.3*A, 1, 3)"},
    "wall": {"y": ("-A*x", "1 + sqrt(A*(x + 1))"), "diffusivity": "1 + p^2"},
    "side": {"diffusivity": 1, "boundary": {"top": {"neumann": "A*(1 - p^4)"}}},
    "derived source": {"diffusivity": "1 + sqrt(p)", "exact": "A*(1 + x*y)"},
}


def form(define=None, **keys):
    return WeakForm(rb.Problem(**{"x": (0, 1), "y": (0, 1), **keys}, define=define)._equation)


def written_out(value, numbers):
    if isinstance(value, dict):
        return {key: written_out(each, numbers) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [written_out(each, numbers) for each in value]
    is_text = isinstance(value, str)
    return re.sub("[AB]", lambda name: f"({numbers[name[0]]})", value) if is_text else value


def families(form):
    names = ("operator", "source", "residual", "checked", "jacobian", "metric")
    sides = {(side, k): pair[k] for side, pair in form.sides.items() for k in (0, 1)}
    return {**{name: getattr(form, name) for name in names}, **sides}


@pytest.mark.parametrize("value", [0, 1, 2, 3, 0.5, 1.5, 0.7])
@pytest.mark.parametrize("case", STATEMENTS)
def test_a_parameter_acts_as_the_written_number(case, value):
    numbers = {"A": value, "B": 3}
    ours = families(form(numbers, **STATEMENTS[case]))
    literal = families(form(**written_out(STATEMENTS[case], numbers)))
    assert ours.keys() == literal.keys()
    for name, family in ours.items():
        assert family.formulas == literal[name].formulas, name
        found, expected = family(PLACE, STATE), literal[name](PLACE, STATE)
        assert found.keys() == expected.keys()
        for key in found:
            assert_allclose(found[key], expected[key], rtol=1e-13, equal_nan=False)


def test_a_sweep_differentiates_and_compiles_its_weak_form_once(monkeypatch):
    forms, build = [], WeakForm.__init__
    monkeypatch.setattr(
        WeakForm, "__init__", lambda *given: (build(*given), forms.append(given[0]))[0]
    )
    problem = rb.Problem(
        x=(0, "L"),
        y=(0, "1 + 0.1*a*x"),
        define={"a": "1/3", "L": 2, "n": "2 + a"},
        fields={"k": [[1, 2], [3, 4]]},
        tables={"f": {"arguments": [0, 1, 2], "values": [1, 2, 4]}},
        diffusivity="k*f(p) + a*abs(p)^n",
        source=lambda x, y: x + y,
        boundary={"top": {"neumann": "-a*p"}},
    )
    values, options = [0.3, 0.4, 0.6], {"mesh": (8, 4), "method": "reference", "no_bound": True}
    points = rb.sweep(problem, "a", values, **options)
    assert len(forms) == len(values)

    def fail(*_):
        raise AssertionError("this was done for the first point")

    for family in families(forms[0]).values():
        family(PLACE, STATE)
    with monkeypatch.context() as patched:
        patched.setattr(program, "_Code", fail)
        patched.setattr(weak_form, "derivatives", fail)
        equation = forms[0].equation.parametric.bound(Parameters({"a": 0.8, "L": 2}))
        for each in (*forms[1:], WeakForm(equation)):
            for name, family in families(each).items():
                assert family._program._code is families(forms[0])[name]._program._code
    for value, point in zip(values, points, strict=True):
        keys = {**problem._tables, "fields": {"k": [[1, 2], [3, 4]]}, "define": {"L": 2}}
        keys["domain"] = {"x": (0, 2), "y": (0, f"1 + 0.1*{value}*x")}
        law = f"k*f(p) + {value}*abs(p)^(2 + {value})"
        keys["equation"] = {**keys["equation"], "diffusivity": law}
        keys["boundary"] = {"top": {"neumann": f"-{value}*p"}}
        alone = rb.solve(rb.Problem(**keys), **options)
        assert point(1.0, 0.5) == pytest.approx(alone(1.0, 0.5), rel=1e-7)


@pytest.mark.parametrize("value", [0, 1, 2, 0.7])
def test_the_derivative_by_a_parameter_against_differences(value):
    keys = {
        "y": ("0.1*A*x", "2 + A"),
        "diffusivity": "1 + B*p^A",
        "reaction": "sin(A*p)",
        "source": "A*x + y",
        "boundary": {"top": {"neumann": "A*(1 - p^2)"}},
    }
    step = 1e-6
    here, ahead, behind = (form({"A": value + h, "B": "A^2 + 1"}, **keys) for h in (0, step, -step))
    domain, sides = here.sensitivity("A")
    for slope, high, low in (
        (domain, ahead.residual, behind.residual),
        (sides["top"], ahead.sides["top"].residual, behind.sides["top"].residual),
    ):
        found, high, low = (each(PLACE, STATE) for each in (slope, high, low))
        assert found.keys() == high.keys()
        for key in found:
            assert_allclose(found[key], (high[key] - low[key]) / (2 * step), rtol=1e-6, atol=1e-8)
    with pytest.raises(KeyError):
        here.sensitivity("B")


def test_a_changed_equation_does_not_use_the_formulas_of_the_original():
    original = form({"A": 3}, diffusivity=1, source="A")
    halved = WeakForm(with_scaled_data(original.equation, 0.0, 0.5))
    assert_allclose(halved.source(PLACE)[0], 1.5)


def test_equal_parameters_give_one_array():
    values = form({"A": 2.5, "B": 2.5}, flux=["A*exp(p)*p_x", "B*exp(p)*p_y"]).jacobian(
        PLACE, STATE
    )
    assert values[1, 1] is values[2, 2]
    jacobian = form({"A": 2.5}, flux=["A*p_x", "(A + x)*p_y"]).jacobian.compact(PLACE, STATE)
    assert jacobian[1, 1] == 2.5 and jacobian[2, 2].shape == PLACE["x"].shape


def test_a_term_that_is_switched_off_may_hold_what_its_key_forbids():
    problem = rb.Problem(x=(0, 1), y=(0, 1), define={"A": 0}, diffusivity=1, source="2 + A*p")
    assert WeakForm(problem._equation).source(PLACE)[0].max() == 2
    with pytest.raises(rb.InputError, match="depends on p"):
        problem.with_values({"A": 1})


def test_compiled_formulas_keep_no_field_of_an_earlier_problem():
    fields = []
    for value in (1.0, 2.0, 3.0):
        last = form({"A": 3}, diffusivity="A*k*exp(p)", fields={"k": [[value]]})
        assert_allclose(last.jacobian(PLACE, STATE)[1, 1], 3 * value * np.exp(STATE[0]))
        lookup = last.equation.flux[0].arguments[0].arguments[0].arguments[1].value
        fields.append(weakref.ref(lookup.field))
    gc.collect()
    assert [each() is None for each in fields] == [True, True, False]
