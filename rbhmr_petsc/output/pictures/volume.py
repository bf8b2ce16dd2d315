"""The picture of a 3D solution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import TriMesh
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ...arrays import Array
from ..result import Result
from . import page
from .cut import telling_cut
from .errors import draw_error
from .outline import Outline, mesh_lines
from .page import Limits
from .plane import draw_field

_DEPTH = np.array([0.5, 0.3])  # where a unit step in y goes on the page
_FLATTEST = 3.0  # a section with a greater ratio of its sides is drawn stretched


def fill_volume_page(figure: Figure, result: Result, count: int = 4) -> None:
    """The body in slices, a cut along x, `count` sections and modes, the error and the mesh."""
    left, right = figure.add_gridspec(1, 2, width_ratios=(7, 3))
    body, lengthwise, sections = left.subgridspec(3, 1, height_ratios=(4, 3, 3))
    error, modes, mesh = right.subgridspec(3, 1, height_ratios=(4, 3, 3))

    p, (along, section) = result.expansion, result.expansion.spaces
    outline, fractions = Outline.of(section), page.sampled(along, 120)
    values = _values(result, outline, fractions)
    cut, upward, title = telling_cut(result)
    limits = page.value_range(np.r_[values.ravel(), cut[2].ravel()])
    chosen = _telling(fractions, values, count)
    peak = fractions[chosen[0]]
    draw_body(axes := figure.add_subplot(body), result, outline, peak, limits)
    page.draw_colour_bar(axes, limits)
    draw_field(figure.add_subplot(lengthwise), cut, limits, ("x", upward), title)
    panels = sections.subgridspec(1, count).subplots()
    draw_sections(panels, result, outline, np.sort(fractions[chosen]), limits)

    draw_error(figure.add_subplot(error), result.report)
    _, y, z = result.coordinates(result.x_at(peak), *outline.nodes)
    leading = section.probe(p.modes[:, :count], outline.nodes).T
    if not leading.size:
        page.say(figure.add_subplot(modes), "the boundary data alone give p")
    for index, (place, mode) in enumerate(zip(modes.subgridspec(1, count), leading, strict=False)):
        axes = figure.add_subplot(place, title=f"mode {index + 1}")
        draw_section(axes, outline, (y, z, page.scaled_to_peak(mode)), (-1, 1), "RdBu_r")
    draw_meshes(mesh.subgridspec(1, 2).subplots(), result, peak)


def draw_body(
    axes: Axes, result: Result, outline: Outline, peak: float, limits: Limits, slices: int = 9
) -> None:
    """An oblique view, of a length at which the slices do not overlap. One lies at `peak`."""
    x = result.x_at(np.linspace(0, 1, 101))[:, None]
    rim = result.coordinates(x, *(each[outline.rim] for each in outline.nodes))
    sizes = np.array([np.ptp(x) / ((slices + 2) * _DEPTH[0]), np.ptp(rim[1]), np.ptp(rim[2])])
    sizes[1:] = np.minimum(sizes[1:].max(), _FLATTEST * sizes[1:])

    def on_page(*point: Array) -> Array:
        x, y, z = (each / size for each, size in zip(point, sizes, strict=True))
        return np.stack([x + _DEPTH[0] * y, z + _DEPTH[1] * y], axis=-1)

    wall = on_page(*rim).swapaxes(0, 1)
    heights, ridges = wall[..., 1].mean(axis=1), outline.sharpness
    ridges[[heights.argmin(), heights.argmax()]] = 1
    page.draw_lines(axes, wall[:, ::4], "0.95", 4)
    page.draw_lines(axes, wall, to_rgba_array("0.55", ridges), 0.7)
    before = round(peak * (slices - 1))
    middle = peak if 0 < before < slices - 1 else before / (slices - 1)  # the ends have one anyway
    steps = np.union1d(np.linspace(0, middle, before + 1), np.linspace(middle, 1, slices - before))
    for at, values in zip(steps, _values(result, outline, steps), strict=True):
        across, up = on_page(*result.coordinates(result.x_at(at), *outline.nodes)).T
        _fill(axes, outline, (across, up, values), limits, page.FIELD_COLOURS)
    axes.set_aspect(1)


def draw_sections(
    panels: Sequence[Axes],
    result: Result,
    outline: Outline,
    fractions: Array,
    limits: Limits,
    faint: float = 0.25,
) -> None:
    """If all span less than the share `faint` of the colour scale, each gets its own."""
    values = _values(result, outline, fractions)
    is_faint = np.ptp(values, axis=1).max() < faint * np.ptp(limits)
    for axes, at, p in zip(panels, fractions, values, strict=True):
        x, y, z = result.coordinates(result.x_at(at), *outline.nodes)
        draw_section(axes, outline, (y, z, p), page.value_range(p) if is_faint else limits)
        axes.set_title(f"x = {x[0]:.3g}")
        note = f"own colours:\n{p.min():.4g} to {p.max():.4g}" if is_faint else "y →, z ↑"
        if is_faint or axes is panels[0]:
            axes.text(0.5, -0.03, note, transform=axes.transAxes, ha="center", va="top", size=9)


def draw_section(
    axes: Axes,
    outline: Outline,
    values: tuple[Array, Array, Array],
    limits: Limits,
    colours: str = page.FIELD_COLOURS,
) -> None:
    """A function, given as (y, z, its value) at the outline's nodes."""
    y, z = _shaped(axes, *values[:2], outline.nodes)
    _fill(axes, outline, (y, z, values[2]), limits, colours)


def draw_meshes(panels: Sequence[Axes], result: Result, fraction: float) -> None:
    """That of the section which lies this fraction of the way along, and that along x."""
    along, section = result.expansion.spaces
    lines = mesh_lines(section)
    _, y, z = result.coordinates(result.x_at(np.array(fraction)), *lines)
    page.draw_lines(panels[0], np.stack(_shaped(panels[0], y, z, lines), -1))
    planes = np.stack(np.broadcast_arrays(page.shown_edges(along)[:, None], [0.0, 1.0]), -1)
    page.draw_lines(panels[1], [*planes, *planes.swapaxes(0, 1)])
    panels[0].set_title("section's mesh")
    panels[1].set(title="mesh along x", aspect=1)


def _values(result: Result, outline: Outline, fractions: Array) -> Array:
    """p at the outline's nodes, with a row for each of the fractions of x."""
    p, (along, section) = result.expansion, result.expansion.spaces
    return along.probe(p.x, [fractions]) @ section.probe(p.y, outline.nodes).T


def _telling(fractions: Array, values: Array, count: int) -> list[int]:
    """Sections, some way apart, each with the largest pattern that those before do not show."""
    rest, is_free = values - values.mean(axis=1, keepdims=True), np.ones(len(values), bool)
    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(int(np.where(is_free, np.abs(rest).max(axis=1), -1).argmax()))
        is_free &= np.abs(fractions - fractions[chosen[-1]]) > 1 / count**2
        shown = rest[chosen[-1]] / (np.linalg.norm(rest[chosen[-1]]) or 1.0)
        rest = rest - np.outer(rest @ shown, shown)
    return chosen


def _shaped(axes: Axes, y: Array, z: Array, reference: Sequence[Array] | Array) -> list[Array]:
    """Give the axes a section's shape. One of no area is drawn as the reference one."""
    if not (np.ptp(y) and np.ptp(z)):
        y, z = reference
    page.keep_shape(axes, y, z, _FLATTEST)
    return [y, z]


def _fill(
    axes: Axes, outline: Outline, values: tuple[Array, Array, Array], limits: Limits, colours: str
) -> None:
    """As `tripcolor`, which would take seconds to measure every triangle for the layout."""
    x, y, p = values
    shaded = TriMesh(Triangulation(x, y, outline.triangles), array=p, cmap=colours, clim=limits)
    axes.add_collection(shaded, autolim=False).set_in_layout(False)
    page.draw_lines(axes, np.column_stack([x, y])[outline.edges], "0.2", 0.7)
