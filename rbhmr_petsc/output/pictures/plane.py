"""The picture of a 2D solution, and the panel that shows a field over x and one more axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from ...fem.functionals.locate import locate
from ...fem.spaces.line import Line
from ..result import Result
from . import page
from .errors import draw_error
from .page import COLOURS, Limits, sampled

_LONGEST = 5.0  # times its height: a longer domain is drawn stretched, as is a tall one


def fill_plane_page(figure: Figure, result: Result) -> None:
    """The field, a mesh that is graded or was chosen, the leading modes and the error."""
    along, across = _lines(result)
    has_mesh = bool(result.report.get("accuracy")) or not (along.is_uniform and across.is_uniform)
    others = ["mesh"] * has_mesh + ["modes", "error"]
    x, y = result.coordinates(result.x_at(sampled(along, 30)), np.array([[0.0], [1.0]]))
    if np.ptp(x) / np.ptp(y) > figure.get_figwidth() / figure.get_figheight():
        axes = figure.subplot_mosaic([["field"] * len(others), others], height_ratios=(3, 2))
    else:
        axes = figure.subplot_mosaic([["field", name] for name in others], width_ratios=(2, 1))
    draw_plane(axes["field"], result)
    if has_mesh:
        draw_mesh(axes["mesh"], result)
    draw_modes(axes["modes"], result)
    draw_error(axes["error"], result.report)


def draw_plane(axes: Axes, result: Result) -> None:
    """p with its colour bar, and the stretches of the boundary where it rests on a limit."""
    along, across = _lines(result)
    x, y, p = result.sample(result.x_at(sampled(along, 360)), sampled(across, 180)[:, None])
    radius = {"x": "y", "y": "x"}.get(result.geometry.axisymmetric or "")
    names = [f"{name}, the radius" if name == radius else name for name in "xy"]
    draw_field(axes, (x, y, p), limits := page.value_range(p), names)
    page.draw_colour_bar(axes, limits)
    stretches = [each for side in (result.report.get("limits") or {}).values() for each in side]
    for stretch in stretches:
        _, ends = locate(result.geometry, [*np.transpose([stretch["from"], stretch["to"]])])
        path = result.coordinates(*(np.linspace(first, last) for first, last in ends))
        [line] = axes.plot(*path, color=COLOURS[1], linewidth=5, clip_on=False, zorder=3)
    if stretches:
        line.set_label("p at its limit")
        page.draw_legend(axes)


def draw_field(
    axes: Axes,
    values: tuple[Array, Array, Array],
    limits: Limits,
    names: Sequence[str],
    title: str = "",
    bands: int = 24,
) -> None:
    """Filled contours of p over two coordinates with these `names`; p is NaN outside the domain."""
    x, y, p = values
    levels, (low, high) = MaxNLocator(bands).tick_values(*limits), limits
    p = np.clip(p, levels[0], levels[-1])
    axes.contourf(x, y, p, levels, cmap=page.FIELD_COLOURS, vmin=low, vmax=high)
    stretch = page.keep_shape(axes, x, y, _LONGEST if np.ptp(x) > np.ptp(y) else 2)
    factor, longer = max(stretch, 1 / stretch), names[stretch > 1][0]
    note = f"{longer} stretched {factor:.3g}×" if round(factor, 2) > 1 else ""
    axes.set(xlabel=names[0], ylabel=names[1], title=", ".join(filter(None, [title, note])))
    axes.spines[["top", "right"]].set_visible(False)


def draw_mesh(axes: Axes, result: Result) -> None:
    """The mesh lines, stretched if the domain is slender."""
    along, across = _lines(result)
    in_x, in_y = result.x_at(page.shown_edges(along)), page.shown_edges(across)
    lengthwise = np.stack(result.coordinates(result.x_at(sampled(along, 120)), in_y[:, None]), -1)
    crosswise = np.stack(result.coordinates(in_x[:, None], np.array([0.0, 1.0])), -1)
    page.draw_lines(axes, [*lengthwise, *crosswise])
    page.keep_shape(axes, lengthwise[..., 0], lengthwise[..., 1], 2)
    is_whole = max(along.cells, across.cells) <= page.MOST_LINES
    axes.set_title("the mesh" if is_whole else "some of the mesh's lines")


def draw_modes(axes: Axes, result: Result, count: int = 4) -> None:
    """The leading modes, each scaled to its peak."""
    modes, across = result.expansion.modes[:, :count], _lines(result)[1]
    if not modes.size:
        page.say(axes, "the boundary data alone give p")
        return
    eta = sampled(across, 600)
    for k, mode in enumerate(across.probe(modes, [eta]).T):
        axes.plot(eta, page.scaled_to_peak(mode), color=COLOURS[k], label=f"{k + 1}")
    axes.set_xlim(0, 1)
    page.finish_chart(axes, "from the bottom (0) to the top (1)", "leading modes")


def _lines(result: Result) -> tuple[Line, Line]:
    along, section = result.expansion.spaces
    return along, section.lines[0]
