"""The picture of a 2D solution, and the panel that shows a field over x and one more axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from ...fem.line import Line
from ...fem.locate import locate
from ..grids import places
from ..result import Result
from ..spaces import lines_of
from . import canvas
from .canvas import COLOURS, Frame
from .errors import draw_error

_WIDE = 2.2  # a domain of a greater length over height gets the page's whole width
_SQUARE = 1.4  # one of a greater shape leaves room for its mesh below it
_SHAPES = (0.5, 6.0)  # a domain beyond these is drawn stretched
_LEVELS = 24
_MOST_LINES = 160  # a mesh with more in one direction would be a grey block


def draw_plane(figure: Any, result: Result) -> None:
    """The field, a mesh that is graded or was chosen, the leading modes and the error."""
    along, across = result.expansion.spaces[0], lines_of(result.expansion.spaces[1])[0]
    x, y, p = result.sample(result.x_at(sampled(along, 360)), sampled(across, 180)[:, None])
    has_mesh = bool(result.report.get("accuracy")) or not (along.is_uniform and across.is_uniform)
    field, mesh, modes, error = _layout(np.ptp(x) / np.ptp(y), has_mesh)
    limits = canvas.colour_range(p)
    axes = draw_field(figure, field, (x, y, p), limits, "y")
    _draw_axis_of_revolution(axes, result.geometry.axisymmetric)
    _draw_limits(axes, result)
    _, bottom, _, height = axes.get_position().bounds
    canvas.colour_bar(figure, (axes.get_position().x1 + 0.012, bottom, 0.014, height), limits)
    for frame in mesh:
        _draw_mesh(figure, frame, result, along, across)
    _draw_modes(figure.add_axes(modes), result, across)
    draw_error(figure.add_axes(error), result.report)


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
    figure: Any, frame: Frame, values: tuple[Array, Array, Array], limits: tuple[float, float],
    upward: str, title: str = "",
) -> Any:  # fmt: skip
    """Filled contours of (x, the `upward` coordinate, p), where p is NaN outside the domain."""
    x, y, p = values
    shape = np.ptp(x) / np.ptp(y)
    drawn = float(np.clip(shape, *_SHAPES))
    axes = figure.add_axes(canvas.fitted(frame, drawn))
    levels = MaxNLocator(_LEVELS).tick_values(*limits)
    shown = np.ma.masked_invalid(np.clip(p, levels[0], levels[-1]))
    axes.contourf(x, y, shown, levels, cmap=canvas.FIELD_COLOURS, vmin=limits[0], vmax=limits[1])
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    factor = max(shape / drawn, drawn / shape)
    stretch = f"{upward if shape > drawn else 'x'} stretched {factor:.3g}×" if factor > 1.01 else ""
    canvas.heading(axes, ", ".join(filter(None, [title, stretch])), canvas.TEXT - 1)
    canvas.finish(axes, "x", upward, grid=False)
    return axes


def _draw_axis_of_revolution(axes: Any, axis: str | None) -> None:
    if axis is not None:
        label = axes.set_xlabel if axis == "y" else axes.set_ylabel
        label(f"{'x' if axis == 'y' else 'y'}, the radius")


def _draw_limits(axes: Any, result: Result) -> None:
    """The stretches of the boundary on which p rests on a cap or a floor."""
    for stretches in (result.report.get("limits") or {}).values():
        for stretch in stretches:
            _, ends = locate(result.geometry, [*np.transpose([stretch["from"], stretch["to"]])])
            path = result.coordinates(*(np.linspace(*pair, 50) for pair in ends))
            axes.plot(*path, color=COLOURS[1], linewidth=5, solid_capstyle="butt", clip_on=False)
    if axes.lines:
        axes.legend(
            axes.lines[:1], ["p at its limit"], loc="lower right", bbox_to_anchor=(1, 1),
            frameon=False, borderaxespad=0, fontsize=canvas.TEXT - 2,
        )  # fmt: skip


def _draw_mesh(figure: Any, frame: Frame, result: Result, along: Line, across: Line) -> None:
    in_x, in_y = (line.edges[:: -(-line.cells // _MOST_LINES)] for line in (along, across))
    in_x, in_y = result.x_at(np.union1d(in_x, 1.0)), np.union1d(in_y, 1.0)
    lengthwise = np.stack(result.sample(result.x_at(sampled(along, 120)), in_y[:, None])[:2], -1)
    crosswise = np.stack(result.sample(in_x[:, None], np.array([0.0, 1.0]))[:2], -1)
    x, y = lengthwise.T
    shape = np.clip(np.ptp(x) / np.ptp(y), 1, 2.5)
    panel = canvas.Panel(figure, frame, x, y, shape)
    panel.lines([*lengthwise, *crosswise], "0.15", 0.4)
    is_whole = max(along.cells, across.cells) <= _MOST_LINES
    panel.heading("the mesh" if is_whole else "some of the mesh's lines")


def _draw_modes(axes: Any, result: Result, across: Line) -> None:
    modes, eta = result.expansion.modes[:, :4], sampled(across, 600)
    if not modes.size:
        canvas.say(axes, "the boundary data alone give p")
        return
    for index, mode in enumerate(across.probe(modes, [eta]).T):
        peak = mode[np.abs(mode).argmax()] or 1.0
        axes.plot(eta, mode / peak, color=COLOURS[index], linewidth=2, label=f"{index + 1}")
    axes.set_xlim(0, 1)
    canvas.finish(axes, "from the bottom (0) to the top (1)", "leading modes")
