"""The picture of a 2D solution, and the panel that shows a field over x and one more axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from ...fem.functionals.locate import locate
from ...fem.spaces.line import Line
from ..grids import places
from ..result import Result
from ..spaces import lines_of
from . import canvas
from .canvas import COLOURS, Frame, Limits, Page, Panel
from .chart import Axis, Curve, draw_axes, draw_chart, draw_colour_bar, draw_legend, say
from .errors import draw_error

_WIDE = 2.2  # a domain of a greater length over height gets the page's whole width
_SQUARE = 1.4  # one of a greater shape leaves room for its mesh below it
_SHAPES = (0.5, 6.0)  # a domain beyond these is drawn stretched
_LEVELS = 24
_MOST_LINES = 160  # a mesh with more in one direction would be a grey block


def draw_plane(page: Page, result: Result) -> None:
    """The field, a mesh that is graded or was chosen, the leading modes and the error."""
    along, across = result.expansion.spaces[0], lines_of(result.expansion.spaces[1])[0]
    x, y, p = result.sample(result.x_at(sampled(along, 360)), sampled(across, 180)[:, None])
    has_mesh = bool(result.report.get("accuracy")) or not (along.is_uniform and across.is_uniform)
    field, mesh, modes, error = _layout(np.ptp(x) / np.ptp(y), has_mesh)
    limits = canvas.value_range(p)
    radius = {"x": "y", "y": "x"}.get(result.geometry.axisymmetric or "")
    names = [f"{name}, the radius" if name == radius else name for name in "xy"]
    panel = draw_field(page, field, (x, y, p), limits, names)
    _draw_limits(panel, result)
    (right, bottom), height = panel.at((1, 0)) / canvas.PIXELS, panel.size[1] / canvas.PIXELS[1]
    draw_colour_bar(page, (right + 0.012, bottom, 0.014, height), limits)
    for frame in mesh:
        _draw_mesh(page, frame, result, along, across)
    _draw_modes(page, modes, result, across)
    draw_error(page, error, result.report)


def _layout(shape: float, has_mesh: bool) -> tuple[Frame, list[Frame], Frame, Frame]:
    """Where the field, the mesh if any, the modes and the error go."""
    if shape > _WIDE:
        *mesh, modes, error = canvas.columns((0.075, 0.08, 0.905, 0.28), 2 + has_mesh, 0.075)
        return (0.075, 0.51, 0.835, 0.35), mesh, modes, error
    left, modes, error = (0.06, 0.09, 0.46, 0.76), (0.68, 0.55, 0.3, 0.3), (0.68, 0.08, 0.3, 0.33)
    if not has_mesh:
        return left, [], modes, error
    if shape > _SQUARE:
        return (0.06, 0.44, 0.46, 0.41), [(0.06, 0.03, 0.46, 0.28)], modes, error
    return left, [(0.68, 0.615, 0.3, 0.24)], (0.68, 0.395, 0.3, 0.15), (0.68, 0.08, 0.3, 0.185)


def sampled(line: Line, count: int) -> Array:
    """About `count` fractions, evenly spread and where the nodes are dense."""
    return np.union1d(np.linspace(0, 1, count + 1), places(line, min(line.size - 1, count // 3))[0])


def draw_field(
    page: Page,
    frame: Frame,
    values: tuple[Array, Array, Array],
    limits: Limits,
    names: Sequence[str],
    title: str = "",
) -> Panel:
    """Filled contours of p over two coordinates with these `names`; p is NaN outside the domain."""
    x, y, p = values
    shape = np.ptp(x) / np.ptp(y)
    drawn = float(np.clip(shape, *_SHAPES))
    panel = Panel.around(page, frame, x, y, drawn)
    panel.contours(x, y, p, MaxNLocator(_LEVELS).tick_values(*limits), limits)
    factor, longer = max(shape / drawn, drawn / shape), names[int(shape > drawn)][0]
    stretch = f"{longer} stretched {factor:.3g}×" if factor > 1.01 else ""
    panel.heading(", ".join(filter(None, [title, stretch])))
    draw_axes(panel, Axis(names[0]), Axis(names[1]))
    return panel


def _draw_limits(panel: Panel, result: Result) -> None:
    """The stretches of the boundary on which p rests on a cap or a floor."""
    paths = []
    for stretches in (result.report.get("limits") or {}).values():
        for stretch in stretches:
            _, ends = locate(result.geometry, [*np.transpose([stretch["from"], stretch["to"]])])
            path = result.coordinates(*(np.linspace(first, last, 50) for first, last in ends))
            paths.append(np.column_stack(path))
    if paths:
        panel.lines(paths, COLOURS[1], 5)
        draw_legend(panel, [Curve((), (), COLOURS[1], "p at its limit")], anchor=1)


def _draw_mesh(page: Page, frame: Frame, result: Result, along: Line, across: Line) -> None:
    in_x, in_y = (line.edges[:: -(-line.cells // _MOST_LINES)] for line in (along, across))
    in_x, in_y = result.x_at(np.union1d(in_x, 1.0)), np.union1d(in_y, 1.0)
    lengthwise = np.stack(result.sample(result.x_at(sampled(along, 120)), in_y[:, None])[:2], -1)
    crosswise = np.stack(result.sample(in_x[:, None], np.array([0.0, 1.0]))[:2], -1)
    x, y = lengthwise.T
    panel = Panel.around(page, frame, x, y, np.clip(np.ptp(x) / np.ptp(y), 1, 2))
    panel.lines([*lengthwise, *crosswise], "0.15", 0.5)
    is_whole = max(along.cells, across.cells) <= _MOST_LINES
    panel.heading("the mesh" if is_whole else "some of the mesh's lines")


def _draw_modes(page: Page, frame: Frame, result: Result, across: Line) -> None:
    modes, eta = result.expansion.modes[:, :4], sampled(across, 600)
    if not modes.size:
        say(page, frame, "the boundary data alone give p")
        return
    curves = [
        Curve(eta, mode / (mode[np.abs(mode).argmax()] or 1.0), COLOURS[k], f"{k + 1}")
        for k, mode in enumerate(across.probe(modes, [eta]).T)
    ]
    upward = Axis("from the bottom (0) to the top (1)", limits=(0, 1))
    draw_chart(page, frame, curves, upward, Axis("leading modes"))
