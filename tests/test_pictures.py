"""The pictures' axes, and that a picture shows the field where it is."""

import io

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from test_results import known_solution

import rbhmr_petsc as rb
from rbhmr_petsc.output import pictures
from rbhmr_petsc.output.pictures.canvas import PIXELS, Page
from rbhmr_petsc.output.pictures.chart import Axis, Curve, draw_chart
from rbhmr_petsc.output.pictures.plane import draw_field

FRAME = (0.2, 0.2, 0.6, 0.6)


def pixels(page):
    """Indexed by x and y from the lower left."""
    return np.asarray(Image.open(io.BytesIO(page.png())))[::-1].swapaxes(0, 1) / 255


@pytest.mark.parametrize(
    ("scale", "limits", "labels", "name"),
    [
        ("linear", (-0.21, 0.45), ["−0.2", "0", "0.2", "0.4"], "p"),
        ("linear", (0, 3e-9), ["0", "1e−09", "2e−09", "3e−09"], "p"),
        ("linear", (101325, 101325.003), ["0", "0.001", "0.002", "0.003"], "p − 101325"),
        ("integer", (0.9, 2.1), ["1", "2"], "p"),
        ("log", (-7, 0), ["10⁻⁶", "10⁻⁴", "10⁻²", "10⁰"], "p"),
    ],
)
def test_ticks(scale, limits, labels, name):
    assert Axis("p", scale).ticks(limits, 4)[1:] == (labels, name)


def test_a_field_has_its_colours_in_their_places():
    x, y = np.meshgrid(np.linspace(0, 4, 41), np.linspace(1, 2, 21))
    p, page = np.where((x > 3) & (y < 1.5), np.nan, x * y), Page("a", "b")
    panel = draw_field(page, FRAME, (x, y, p), (0, 8), "xy")
    found = pixels(page)
    for point in ((0.1, 1.1), (1, 1.9), (2.5, 1.2), (3.9, 1.9)):
        colour = found[tuple(panel.on_page(point).astype(int))]
        assert colour == pytest.approx(colormaps["viridis"](np.prod(point) / 8)[:3], abs=0.08)
    assert found[tuple(panel.on_page((3.6, 1.2)).astype(int))].min() == 1


def test_a_curve_lies_where_its_logarithmic_axis_says():
    page = Page("$\\a$ 热\n", "")
    curve = Curve([0, 1, 2, 3], [1e-3, 1e-3, None, 0], "#ff0000")
    draw_chart(page, FRAME, [curve], Axis("x", limits=(0, 4)), Axis("y", "log", (-4, 0)))
    red = np.argwhere((pixels(page) == (1, 0, 0)).all(axis=-1)) / PIXELS
    assert np.r_[red.min(axis=0), red.max(axis=0)] == pytest.approx(
        [0.2, 0.35, 0.35, 0.35], abs=3e-3
    )


def test_a_picture_that_fails_does_not_cost_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "draw_summary", lambda result: 1 / 0)
    with pytest.warns(RuntimeWarning, match="summary.png could not be drawn"):
        known_solution().save(tmp_path)
    assert rb.load(tmp_path)(2, 1.2) == pytest.approx(4.5)
