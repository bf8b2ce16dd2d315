"""The page, its panels and their style.

Panels have fixed places and labels are plain text: Matplotlib's layout engine and its formula
parser would each take longer than the drawing.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox, BboxTransform

from ...arrays import Array
from ..summary import Report

Frame = Sequence[float]  # left, bottom, width and height, as fractions of the page

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # colour-blind safe
FIELD_COLOURS = "viridis"
TEXT = 13
PLAIN = {"parse_math": False, "usetex": False}  # for users' names
_INCHES, _DPI = (12.8, 7.2), 125
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def new_figure(report: Report, subtitle: str) -> Any:
    """A page with the problem's name on top."""
    figure = Figure(figsize=_INCHES, dpi=_DPI, facecolor="white")
    name = "".join(letter if letter.isprintable() else "?" for letter in report["problem"][:60])
    figure.text(0.5, 0.955, name, ha="center", fontsize=TEXT + 5, **PLAIN)
    figure.text(0.5, 0.915, subtitle, ha="center", fontsize=TEXT, color="0.25", **PLAIN)
    return figure


def png(figure: Any) -> bytes:
    """The content of its file."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 1})
    return stream.getvalue()


def fitted(frame: Frame, shape: float) -> Frame:
    """The largest frame of this width over height in the middle of another."""
    left, bottom, width, height = frame
    ratio = shape * _INCHES[1] / _INCHES[0]
    across, up = min(width, height * ratio), min(height, width / ratio)
    return left + (width - across) / 2, bottom + (height - up) / 2, across, up


def columns(frame: Frame, count: int, gap: float) -> list[Frame]:
    """A frame cut into equal ones side by side."""
    left, bottom, width, height = frame
    step = (width + gap) / count
    return [(left + index * step, bottom, step - gap, height) for index in range(count)]


class Panel:
    """A frame that shows the points (x, y), true to scale unless given another `shape`.

    It has no axes, which cost more to make than all that is drawn here.
    """

    def __init__(
        self, figure: Any, frame: Frame, x: Array, y: Array, shape: float | None = None
    ) -> None:
        self._figure = figure
        self._box = Bbox.from_bounds(*fitted(frame, shape or np.ptp(x) / np.ptp(y)))
        data = Bbox.from_extents(x.min(), y.min(), x.max(), y.max())
        self._transform = BboxTransform(data, self._box) + figure.transFigure

    def lines(self, points: Any, colour: str, width: float) -> None:
        """Polylines (lines, points, 2), above all that is there."""
        self._add(LineCollection(points, colors=colour, linewidths=width, capstyle="round"))

    def shade(self, mesh: Any, values: Array, limits: Sequence[float], colours: str) -> None:
        """Nodal values on one of Matplotlib's triangulations."""
        self._add(TriMesh(mesh, array=values, cmap=colours, norm=Normalize(*limits)))

    def heading(self, text: str) -> None:
        """Above it."""
        middle = self._box.intervalx.mean()
        self._figure.text(middle, self._box.y1 + 0.015, text, ha="center", fontsize=TEXT - 1)

    def caption(self, text: str) -> None:
        """Below it."""
        place = self._box.intervalx.mean(), self._box.y0 - 0.027
        self._figure.text(*place, text, ha="center", fontsize=TEXT - 4, color="0.3")

    def _add(self, artist: Any) -> None:
        artist.set(transform=self._transform, zorder=1)
        self._figure.add_artist(artist)


def heading(axes: Any, text: str, size: float = TEXT) -> None:
    """Above a panel. A title would be placed by measuring every tick label."""
    axes.annotate(
        text, (0.5, 1), (0, 5), "axes fraction", "offset points",
        ha="center", va="bottom", fontsize=size, annotation_clip=False, **PLAIN,
    )  # fmt: skip


def colour_range(p: Array) -> tuple[float, float]:
    """The ends of the colour scale. A constant shows no rounding noise."""
    low, high = float(np.nanmin(p)), float(np.nanmax(p))
    if high - low <= 1e-11 * max(abs(low), abs(high)):
        return low - (abs(low) or 1) / 20, high + (abs(high) or 1) / 10
    return low, high


def colour_bar(figure: Any, frame: Frame, limits: tuple[float, float]) -> None:
    """The scale of p."""
    scale = ScalarMappable(Normalize(*limits), FIELD_COLOURS)
    bar = figure.colorbar(scale, cax=figure.add_axes(frame), ticks=MaxNLocator(5))
    bar.formatter.set_powerlimits((-3, 5))
    bar.ax.tick_params(labelsize=TEXT - 2)
    offset = bar.ax.yaxis.get_offset_text()  # beside the label
    offset.set(x=1.3, ha="left")
    figure.text(frame[0] + 0.003, frame[1] + frame[3] + 0.015, "p", ha="left", fontsize=TEXT + 1)


def logarithmic(axes: Any, name: str) -> None:
    """Make the "x" or the "y" axis logarithmic, once its data are drawn."""
    axis = getattr(axes, f"{name}axis")
    low, high = np.log10(axis.get_data_interval())
    ends = 10 ** np.floor(low - 0.05), 10 ** np.ceil(high + 0.05)
    axes.set(**{f"{name}scale": "log", f"{name}lim": ends})
    axis.set_major_locator(LogLocator(numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_power_of_ten))


def say(axes: Any, text: str) -> None:
    """In place of a panel that has nothing to show."""
    axes.text(0.5, 0.5, text, ha="center", color="0.4", fontsize=TEXT - 1, transform=axes.transAxes)
    axes.set_axis_off()


def finish(axes: Any, x_label: str, y_label: str, grid: bool = True, per_row: int = 4) -> None:
    """Labels, and a legend above the panel."""
    axes.set_xlabel(x_label, fontsize=TEXT - 1, **PLAIN)
    axes.set_ylabel(y_label, fontsize=TEXT - 1, **PLAIN)
    axes.tick_params(labelsize=TEXT - 2)
    axes.spines[["top", "right"]].set_visible(False)
    if grid:
        axes.grid(color="0.9")
    if count := len(axes.get_legend_handles_labels()[0]):
        legend = axes.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(count, per_row), frameon=False,
            fontsize=TEXT - 3, columnspacing=0.8, handlelength=1.2, handletextpad=0.4,
            borderaxespad=0, labelspacing=0.1,
        )  # fmt: skip
        for text in legend.get_texts():
            text.set(**PLAIN)


def _power_of_ten(value: float, _: Any) -> str:
    return "10" + str(round(np.log10(value))).translate(_RAISED)
