"""The figure, and what its panels share."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from ...arrays import Array
from ...fem.spaces.line import Line
from .. import ROUNDING
from ..grids import places
from ..summary import printable

Limits = tuple[float, float]

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # colour-blind safe
FIELD_COLOURS = "viridis"
AS_TYPED = {"parse_math": False, "usetex": False}  # for a user's text, in which $ is a letter
MOST_LINES = 80  # of a mesh, in one direction: more would be a grey block
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SIZE, _DPI = (12.8, 7.2), 125


def new_page(title: str, subtitle: str) -> Figure:
    """An empty figure with a title."""
    figure = Figure(_SIZE, _DPI, layout=ConstrainedLayoutEngine(rect=(0.01, 0, 0.98, 0.9)))
    figure.text(0.5, 0.955, printable(title)[:60], ha="center", fontsize="xx-large", **AS_TYPED)
    figure.text(0.5, 0.915, printable(subtitle), ha="center", fontsize="large", **AS_TYPED)
    return figure


def png(figure: Figure) -> bytes:
    """The content of its file."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 1})
    return stream.getvalue()


def finish_chart(axes: Axes, x: str, y: str) -> None:
    """Name the axes of the curves drawn so far, and list those that have a label above them."""
    axes.set_xlabel(printable(x), **AS_TYPED)
    axes.set_ylabel(printable(y), **AS_TYPED)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        draw_legend(axes)


def use_decades(axis: Any) -> None:
    """Make the axis of the curves drawn so far logarithmic, between whole powers of ten."""
    low, high = np.log10(axis.get_data_interval()) + (-0.05, 0.05)
    name = axis.axis_name
    axis.axes.set(**{f"{name}scale": "log", f"{name}lim": 10 ** np.r_[low // 1, high // 1 + 1]})
    axis.set_ticks([], minor=True)
    axis.set_major_formatter(lambda value, _: "10" + f"{np.log10(value):.0f}".translate(_RAISED))


def draw_legend(axes: Axes) -> None:
    """Above the axes, where it hides nothing."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    legend = axes.legend(ncols=4, frameon=False, handlelength=1.2, columnspacing=0.8, **place)
    for text in legend.get_texts():
        text.set(**AS_TYPED)


def draw_colour_bar(axes: Axes, limits: Limits) -> None:
    """The scale of p, beside the axes and as tall as they come out."""
    scale = ScalarMappable(Normalize(*limits), FIELD_COLOURS)
    inches = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
    beside = blended_transform_factory(inches, axes.transAxes)
    bar = axes.inset_axes((0.15, 0, 0.2, 1), transform=beside, title="p")
    axes.figure.colorbar(scale, cax=bar)


def draw_lines(axes: Axes, lines: Any, colour: Any = "0.15", width: float = 0.5) -> None:
    """Polylines, each (points, 2), in axes without a frame. Later drawings cover them."""
    drawn = LineCollection(lines, colors=colour, linewidths=width, zorder=1, in_layout=False)
    axes.add_collection(drawn)
    axes.margins(0.01)
    axes.set_axis_off()


def say(axes: Axes, text: str) -> None:
    """In place of a panel that has nothing to show."""
    axes.text(0.5, 0.5, printable(text), ha="center", color="0.4", **AS_TYPED)
    axes.set_axis_off()


def keep_shape(axes: Axes, x: Array, y: Array, most: float) -> float:
    """Draw these points to scale, unless one side would be over `most` times the other.

    Returns the factor by which y is stretched.
    """
    shape = np.ptp(x) / np.ptp(y)
    stretch = float(shape / np.clip(shape, 1 / most, most))
    axes.set_aspect(stretch)
    return stretch


def value_range(values: Array) -> Limits:
    """The ends of a scale. A constant shows no rounding noise."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high - low <= ROUNDING * max(abs(low), abs(high)):
        return low - (abs(low) or 1) / 20, high + (abs(high) or 1) / 10
    return low, high


def sampled(line: Line, count: int) -> Array:
    """About `count` fractions, evenly spread and where the nodes are dense."""
    return np.union1d(np.linspace(0, 1, count + 1), places(line, min(line.size - 1, count // 3))[0])


def shown_edges(line: Line) -> Array:
    """The cells' edges, or every k-th where they are too many to draw."""
    return np.union1d(line.edges[:: -(-line.cells // MOST_LINES)], 1.0)


def scaled_to_peak(mode: Array) -> Array:
    """So that its largest value is +1."""
    return mode / (mode[np.abs(mode).argmax()] or 1.0)
