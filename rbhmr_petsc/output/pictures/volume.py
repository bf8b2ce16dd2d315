"""The picture of a 3D solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ..result import Result
from . import canvas
from .canvas import Frame, Limits, Page, Panel
from .chart import draw_colour_bar
from .cut import telling_cut
from .errors import draw_error
from .outline import Outline, mesh_lines
from .plane import draw_field, sampled

_SLICES = 9  # in the view of the body
_SECTIONS = 4  # that get a panel of their own
_APART = 0.06  # of the length, at least, between two of the sections that are shown
_DEPTH = np.array([0.5, 0.3])  # where a unit step in y goes on the page
_LENGTH = 5.2  # of the body on the page, in units of its width: the slices then just do not overlap
_MOST_PLANES = 100  # of the mesh along x; more would be a grey block
_FAINT = 0.25  # sections that span less of the colour scale than this get their own


def draw_volume(page: Page, result: Result) -> None:
    """The body in slices, a cut along x, a few sections, the error, the modes and the mesh."""
    p, (along, section) = result.expansion, result.expansion.spaces
    outline = Outline.of(section)
    modes = section.probe(p.y, outline.nodes)
    fractions = sampled(along, 120)
    values = along.probe(p.x, [fractions]) @ modes.T
    cut, upward, title = telling_cut(result)
    limits = canvas.value_range(np.r_[values.ravel(), cut[2].ravel()])
    chosen = _telling(fractions, values)

    def coordinates(fraction: Any) -> list[Array]:
        return result.coordinates(result.x_at(fraction), *outline.nodes)

    peak = fractions[chosen[0]]
    before = round(peak * (_SLICES - 1))  # so that one slice lies at the peak, unless an end does
    middle = peak if 0 < before < _SLICES - 1 else before / (_SLICES - 1)
    steps = np.union1d(np.linspace(0, middle, before + 1), np.linspace(middle, 1, _SLICES - before))
    slices = [(coordinates(at), along.probe(p.x, [at]) @ modes.T) for at in steps]
    _draw_body(page, (0.03, 0.575, 0.58, 0.31), result, outline, slices, limits)
    draw_field(page, (0.065, 0.335, 0.545, 0.18), cut, limits, ("x", upward), title)
    draw_colour_bar(page, (0.63, 0.335, 0.012, 0.52), limits)

    chosen.sort()
    is_faint = np.ptp(values[chosen], axis=1).max() < _FAINT * np.ptp(limits)
    frames = canvas.columns((0.04, 0.045, 0.6, 0.18), _SECTIONS, 0.012)
    for frame, row in zip(frames, chosen, strict=False):
        x, y, z = coordinates(fractions[row])
        own = canvas.value_range(values[row])
        panel = _draw_section(
            page, frame, outline, (y, z, values[row]), own if is_faint else limits
        )
        panel.heading(f"x = {x[0]:.3g}")
        span = f"{values[row].min():.4g} to {values[row].max():.4g}"
        panel.caption(f"own colours, {span}" if is_faint else "y →, z ↑" * (row == chosen[0]))

    draw_error(page, (0.765, 0.615, 0.22, 0.235), result.report)
    x, y, z = coordinates(peak)
    _draw_modes(page, (0.72, 0.335, 0.265, 0.14), outline, y, z, modes[:, p.lifted :])
    _draw_mesh(page, result, x[0])


def _telling(fractions: Array, values: Array) -> list[int]:
    """Sections, some way apart, each with the largest pattern that those before do not show."""
    rest, is_free = values - values.mean(axis=1, keepdims=True), np.ones(len(values), bool)
    chosen: list[int] = []
    while len(chosen) < _SECTIONS:
        chosen.append(int(np.where(is_free, np.abs(rest).max(axis=1), -1).argmax()))
        is_free &= np.abs(fractions - fractions[chosen[-1]]) > _APART
        shown = rest[chosen[-1]] / (np.linalg.norm(rest[chosen[-1]]) or 1.0)
        rest = rest - np.outer(rest @ shown, shown)
    return chosen


def _draw_body(
    page: Page,
    frame: Frame,
    result: Result,
    outline: Outline,
    slices: list[tuple[list[Array], Array]],
    limits: Limits,
) -> None:
    """An oblique view, with x drawn to one length whatever the body's is."""
    x = result.x_at(np.linspace(0, 1, 101))[:, None]
    rim = result.coordinates(x, *(each[outline.rim] for each in outline.nodes))
    sizes = np.array([np.ptp(x) / _LENGTH, np.ptp(rim[1]), np.ptp(rim[2])])
    sizes[1:] = np.minimum(sizes[1:].max(), 2 * sizes[1:])  # a flat body is drawn thicker

    def on_page(*point: Array) -> Array:
        x, y, z = (each / size for each, size in zip(point, sizes, strict=True))
        return np.stack([x + _DEPTH[0] * y, z + _DEPTH[1] * y], axis=-1)

    wall = on_page(*rim).swapaxes(0, 1)
    panel = Panel.around(page, frame, *wall.T)
    heights = wall[..., 1].mean(axis=1)
    ridges = np.r_[heights.argmin(), heights.argmax(), outline.corners]
    panel.lines(wall[:, ::4], "0.95", 4)
    panel.lines(wall[ridges], "0.55", 0.7)
    for point, values in slices:
        across, up = on_page(*point).T
        _fill(panel, outline, across, up, values, limits)


def _draw_section(
    page: Page,
    frame: Frame,
    outline: Outline,
    values: tuple[Array, Array, Array],
    limits: Limits,
    colours: str = canvas.FIELD_COLOURS,
) -> Panel:
    y, z, p = values
    y, z = _readable(y, z, outline.nodes)
    panel = Panel.around(page, frame, y, z)
    _fill(panel, outline, y, z, p, limits, colours)
    return panel


def _readable(y: Array, z: Array, reference: Any) -> tuple[Array, Array]:
    """A section that is very flat is stretched, and one of no area drawn as the reference one."""
    if not (np.ptp(y) and np.ptp(z)):
        return reference[0], reference[1]
    shape = np.ptp(y) / np.ptp(z)
    return y, z * shape / np.clip(shape, 0.25, 4)


def _fill(
    panel: Panel,
    outline: Outline,
    x: Array,
    y: Array,
    values: Array,
    limits: Limits,
    colours: str = canvas.FIELD_COLOURS,
) -> None:
    points = np.column_stack([x, y])
    panel.shade(points, outline.triangles, values, limits, colours)
    panel.lines(points[outline.edges], "0.2", 0.7)


def _draw_modes(
    page: Page, frame: Frame, outline: Outline, y: Array, z: Array, modes: Array
) -> None:
    middle, top = frame[0] + frame[2] / 2, frame[1] + frame[3]
    text = "leading modes" if modes.size else "the boundary data alone give p"
    page.text(canvas.PIXELS * (middle, top + 0.015), text)
    places = canvas.columns(frame, 4, 0.01)
    for index, (place, mode) in enumerate(zip(places, modes.T, strict=False)):
        peak = mode[np.abs(mode).argmax()] or 1.0
        panel = _draw_section(page, place, outline, (y, z, mode / peak), (-1, 1), "RdBu_r")
        panel.caption(f"{index + 1}")


def _draw_mesh(page: Page, result: Result, x: float) -> None:
    along, section = result.expansion.spaces
    lines = mesh_lines(section)
    _, y, z = result.coordinates(np.array(x), *lines)
    y, z = _readable(y, z, lines)
    panel = Panel.around(page, (0.72, 0.045, 0.11, 0.18), y, z)
    panel.lines(np.stack([y, z], -1), "0.15", 0.4)
    panel.heading("section's mesh")
    edges = np.union1d(along.edges[:: -(-along.cells // _MOST_PLANES)], 1.0)
    planes = np.stack(np.broadcast_arrays(edges[:, None], [0.0, 1.0]), -1)
    panel = Panel.around(page, (0.85, 0.045, 0.135, 0.18), planes[..., 0], planes[..., 1], 1.35)
    panel.lines([*planes, *planes.swapaxes(0, 1)], "0.15", 0.4)
    panel.heading("mesh along x")
