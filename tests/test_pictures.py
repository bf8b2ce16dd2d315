"""A picture shows the field where it is, and a user's text as it was typed."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.image import imread
from test_results import known_solution

import rbhmr_petsc as rb
from rbhmr_petsc.output import pictures
from rbhmr_petsc.output.pictures.cut import telling_cut
from rbhmr_petsc.output.pictures.plane import draw_field
from rbhmr_petsc.solution import result_of

NO_MATHEMATICS = "$\\a{$ 热\n"  # which Matplotlib refuses to typeset


def colour_at(axes, point):
    pixels = imread(io.BytesIO(pictures.png(axes.figure)))
    x, y = axes.transData.transform(point).astype(int)
    return pixels[-1 - y, x, :3]


def viridis(share):
    return pytest.approx(colormaps["viridis"](share)[:3], abs=0.08)


def solid(formula, **domain):
    problem = rb.Problem(x=(0, 2), y=(0, 1), z=(0, 1), diffusivity=1, exact=formula, **domain)
    mesh = (2, 2) if domain else (2, 4, 4)
    return result_of(rb.solve(problem, mesh=mesh, degree=3, method="reference"))


def test_a_field_has_its_colours_in_their_places_in_given_axes():
    x, y = np.meshgrid(np.linspace(0, 4, 41), np.linspace(1, 2, 21))
    p, axes = np.where((x > 3) & (y < 1.5), np.nan, x * y), Figure().subplots()
    draw_field(axes, (x, y, p), (0, 8), "xy")
    for point in ((0.1, 1.1), (1, 1.9), (2.5, 1.2), (3.9, 1.9)):
        assert colour_at(axes, point) == viridis(np.prod(point) / 8)
    assert colour_at(axes, (3.6, 1.2)).min() == 1


def test_a_section_has_y_to_the_right_and_z_upward():
    figure = pictures.summary_figure(solid("y + 3*z"))
    section = next(axes for axes in figure.axes if axes.get_title().startswith("x = "))
    assert colour_at(section, (0.9, 0.2)) == viridis(1.5 / 4)


@pytest.mark.parametrize(
    ("formula", "domain", "upward", "level"),
    [
        ("(y - 0.5)*(1 - z)^8", {}, "y", 0.05),
        ("(z - 0.5)*y^8", {}, "z", 0.95),
        ("3", {"section": "disc"}, None, 0.5),
    ],
)
def test_the_cut_lies_where_p_varies_or_else_in_the_middle(formula, domain, upward, level):
    _, axis, title = telling_cut(solid(formula, **domain))
    assert title.endswith(f" = {level}") and upward in (None, axis)


def test_a_sweep_has_gaps_where_a_point_failed_and_typesets_no_name():
    rows = [
        {"value": k, "converged": k != 2, "pde_rel": error}
        | {("output", NO_MATHEMATICS): k * k, f"inflow_{NO_MATHEMATICS}": 1.0}
        for k, error in enumerate([2e-3, 3e-5, 1.0, 0.0])
    ]
    first = {"problem": NO_MATHEMATICS, "sweep": {"name": NO_MATHEMATICS}}
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert pictures.png(figure := pictures.sweep_figure(first, rows)).startswith(b"\x89PNG")
    output, *_, errors, modes = figure.axes
    assert output.get_ylabel() == "$\\a{$ 热?" and not modes.lines
    np.testing.assert_equal(output.lines[0].get_ydata(), [0, 1, np.nan, 9])
    np.testing.assert_equal(errors.lines[0].get_ydata(), [2e-3, 3e-5, np.nan, np.nan])
    assert errors.get_ylim() == pytest.approx((1e-5, 1e-2))
    assert "10⁻³" in [label.get_text() for label in errors.get_yticklabels()]


def test_a_problems_name_is_not_typeset():
    result = result_of(known_solution())
    figure = pictures.summary_figure(
        replace(result, report={**result.report, "problem": NO_MATHEMATICS})
    )
    assert pictures.png(figure) and figure.texts[0].get_text() == "$\\a{$ 热?"


def test_a_picture_that_fails_does_not_cost_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "summary_figure", lambda result: 1 / 0)
    with pytest.warns(RuntimeWarning, match="summary.png could not be drawn"):
        known_solution().save(tmp_path)
    assert rb.load(tmp_path)(2, 1.2) == pytest.approx(4.5)
