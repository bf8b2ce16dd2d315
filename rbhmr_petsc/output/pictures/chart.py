"""Axes, curves, legends and the colour bar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from .canvas import FIELD_COLOURS, TEXT, Frame, Limits, Page, Panel, middle, value_range

_TICK = 6  # pixels, like the next
_ROOM = (115, 62)  # that a label needs along x and along y
_MARGIN = 0.05  # of the data's range, beyond each end
_MOST_DIGITS = 6  # ticks that need more are given as offsets from one value
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    """Its `scale` is "linear", "integer" or "log". Without `limits` it fits the data."""

    label: str
    scale: str = "linear"
    limits: Limits | None = None

    def scaled(self, values: Any) -> Array:
        """Where values lie along it."""
        values = np.asarray(values, float)
        return np.log10(np.where(values > 0, values, np.nan)) if self.scale == "log" else values

    def ends(self, scaled: Array) -> Limits:
        """Limits that hold these places."""
        if self.limits is not None:
            return self.limits
        if self.scale == "log":
            return np.floor(np.nanmin(scaled) - _MARGIN), np.ceil(np.nanmax(scaled) + _MARGIN)
        low, high = value_range(scaled)
        return low - _MARGIN * (high - low), high + _MARGIN * (high - low)

    def ticks(self, limits: Limits, most: int) -> tuple[Array, list[str], str]:
        """Their places and labels, and the axis's own label with any offset."""
        (low, high), is_linear = limits, self.scale == "linear"
        locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=not is_linear, min_n_ticks=1)
        places, slack = locator.tick_values(low, high), 1e-9 * (high - low)
        places = places[(low - slack <= places) & (places <= high + slack)]
        if self.scale == "log":
            return places, ["10" + str(round(k)).translate(_RAISED) for k in places], self.label
        offset = places[0] if high - low < 10.0 ** (2 - _MOST_DIGITS) * abs(low) else 0.0
        shown = np.where(np.abs(places - offset) < slack, 0.0, places - offset)
        name = f"{self.label} {-offset:+.12g}".replace("-", "− ") if offset else self.label
        return places, [f"{each:.{_MOST_DIGITS}g}".replace("-", "−") for each in shown], name


@dataclass(frozen=True)
class Curve:
    """Points, of which NaN or None leaves a gap. With `x` None, the level `y` is a dashed line.

    `marker` is a character to put on each point, and `notes` are written beside them.
    """

    x: Any
    y: Any
    colour: str
    label: str = ""
    marker: str = ""
    joined: bool = True
    notes: Sequence[str] = ()


def draw_chart(page: Page, frame: Frame, curves: Sequence[Curve], x: Axis, y: Axis) -> None:
    """Curves, with axes round them and a legend above."""
    along = np.hstack([[], *(x.scaled(each.x) for each in curves if each.x is not None)])
    heights = np.hstack([[], *(y.scaled(each.y) for each in curves)])
    if not (np.isfinite(along).any() and np.isfinite(heights).any()):
        say(page, frame, f"{y.label}: nothing to show")
        return
    panel = Panel(page, frame, x.ends(along), y.ends(heights))
    draw_axes(panel, x, y, grid=True)
    for curve in curves:
        across = panel.limits[0] if curve.x is None else x.scaled(curve.x)
        places = panel.on_page(np.column_stack(np.broadcast_arrays(across, y.scaled(curve.y))))
        _draw_curve(page, curve, places)
        for place, note in zip(places, curve.notes, strict=False):
            page.text(place + (13, 13), note, TEXT - 3, curve.colour)
    draw_legend(panel, [each for each in curves if each.label])


def draw_axes(panel: Panel, x: Axis, y: Axis, grid: bool = False) -> None:
    """At the bottom and on the left."""
    page = panel.page
    for k, axis in enumerate((x, y)):
        places, labels, name = _ticks(panel, axis, k)
        outward = -np.eye(2)[1 - k]
        if grid:
            page.lines([[at, at - outward * panel.size] for at in places], "0.9", 0.8)
        page.lines([[at, at + _TICK * outward] for at in places], "k", 0.8)
        for place, label in zip(places, labels, strict=True):
            page.text(place + (11 if k else 20) * outward, label, TEXT - 1, anchor=1 if k else 0.5)
        room = 30 + max(page.width_of(each, TEXT - 1) for each in labels) if k else 47
        page.text(panel.at(np.eye(2)[k] / 2) + room * outward, name, upright=bool(k))
    page.lines([panel.at([(0, 1), (0, 0), (1, 0)])], "k", 0.8)


def draw_legend(panel: Panel, curves: Sequence[Curve], anchor: float = 0.5) -> None:
    """Above a panel, in as many rows as its width needs."""
    page, size, sample, gap = panel.page, TEXT - 2, 24, 7
    widths = [sample + 3 * gap + page.width_of(each.label, size) for each in curves]
    rows = 1 + int(sum(widths) // (1.15 * panel.size[0]))
    for level, row in enumerate(reversed(np.array_split(np.arange(len(curves)), rows))):
        length = sum(widths[k] for k in row) - 2 * gap
        place = panel.at((anchor, 1)) + (-anchor * length, 19 + 22 * level)
        for k in row:
            line = place + np.outer([0, 0.5, 1], (sample, 0))
            _draw_curve(page, curves[k], line, slice(1, 2))
            page.text(line[-1] + (gap, 0), curves[k].label, size, anchor=0)
            place = place + (widths[k], 0)


def draw_colour_bar(page: Page, frame: Frame, limits: Limits) -> None:
    """The scale of p."""
    panel, steps = Panel(page, frame, (0, 1), limits), np.linspace(*limits, 33)
    points = np.column_stack([np.tile([0, 1], len(steps)), steps.repeat(2)])
    strip = np.arange(len(points) - 2)[:, None] + np.arange(3)
    panel.shade(points, strip, points[:, 1], limits, FIELD_COLOURS)
    page.lines([panel.at([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])], "k", 0.8)
    places, labels, name = _ticks(panel, Axis("p"), 1)
    for place, label in zip(places + (panel.size[0], 0), labels, strict=True):
        page.lines([[place, place + (_TICK, 0)]], "k", 0.8)
        page.text(place + (11, 0), label, TEXT - 1, anchor=0)
    page.text(panel.at((0.5, 1)) + (0, 24), name, TEXT + 1)


def say(page: Page, frame: Frame, text: str) -> None:
    """In place of a panel that has nothing to show."""
    page.text(middle(frame), text, TEXT - 1, "0.4")


def _ticks(panel: Panel, axis: Axis, k: int) -> tuple[Array, list[str], str]:
    """As `Axis.ticks`, with places on the panel's bottom (k = 0) or left edge."""
    most = int(np.clip(panel.size[k] // _ROOM[k] + 1, 3, 8))
    values, labels, name = axis.ticks(panel.limits[k], most)
    points = np.tile(panel.limits[:, 0], (len(values), 1)).astype(float)
    points[:, k] = values
    return panel.on_page(points), labels, name


def _draw_curve(page: Page, curve: Curve, places: Array, marked: slice = slice(None)) -> None:
    if curve.joined:
        page.lines([places], curve.colour, 1.5 if curve.x is None else 2, dashed=curve.x is None)
    for place in places[marked] if curve.marker else ():
        if np.isfinite(place).all():
            page.text(place, curve.marker, TEXT - 2 if curve.joined else TEXT + 1, curve.colour)
