"""The page and its panels, drawn straight on Matplotlib's renderer.

Its figures and axes would take as long to import and to lay out as most solves take.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform
from PIL import Image

from ...arrays import Array

Frame = Sequence[float]  # left, bottom, width and height, as fractions of the page
Limits = tuple[float, float]

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # colour-blind safe
FIELD_COLOURS = "viridis"
TEXT = 12  # points
PIXELS, _DPI = np.array([1600, 900]), 125
_LETTER_HEIGHT = 0.73 * _DPI / 72  # of capitals and digits, in pixels for each point
_ROUNDING = 1e-11  # of their size: values that differ by less are a constant


class Page:
    """A picture with a title. Places are in pixels from its lower left corner."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._renderer = RendererAgg(*PIXELS, _DPI)
        np.asarray(self._renderer.buffer_rgba())[:] = 255
        self.text(PIXELS * (0.5, 0.965), title[:60], TEXT + 6)
        size = min(TEXT + 1, 0.96 * PIXELS[0] * TEXT / max(self.width_of(subtitle, TEXT), 1))
        self.text(PIXELS * (0.5, 0.925), subtitle, size, "0.25")

    def text(
        self,
        place: Any,
        text: str,
        size: float = TEXT,
        colour: str = "k",
        anchor: float = 0.5,
        upright: bool = False,
    ) -> None:
        """Plain text, with the fraction `anchor` of its length before `place`."""
        text = "".join(letter if letter.isprintable() else "?" for letter in text)
        if not text.strip():
            return
        along, up = anchor * self.width_of(text, size), _LETTER_HEIGHT * size / 2
        x, y = np.subtract(place, (-up, along) if upright else (along, up))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
            pen, font = self._pen(colour, 1), FontProperties(size=size)
            self._renderer.draw_text(pen, x, PIXELS[1] - y, text, font, 90 * upright)

    def width_of(self, text: str, size: float) -> float:
        """In pixels."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            font = FontProperties(size=size)
            return float(self._renderer.get_text_width_height_descent(text, font, False)[0])

    def lines(self, lines: Any, colour: str, width: float, dashed: bool = False) -> None:
        """Polylines, each (points, 2). A NaN breaks one."""
        ends = np.cumsum([len(each) for each in lines])
        codes = np.full(ends[-1], Path.LINETO)
        codes[np.r_[0, ends[:-1]]] = Path.MOVETO
        pen = self._pen(colour, width)
        if dashed:
            pen.set_dashes(0, [4 * width, 2.5 * width])
        path = Path(np.concatenate(list(lines)), codes)
        self._renderer.draw_path(pen, path, IdentityTransform())

    def fill(self, points: Array, colour: Any, codes: Array | None = None) -> None:
        """A polygon, or with Matplotlib's path `codes` several. Its edge hides seams."""
        pen = self._pen(colour, 0.7)
        self._renderer.draw_path(pen, Path(points, codes), IdentityTransform(), to_rgba(colour))

    def shade(self, corners: Array, colours: Array) -> None:
        """Triangles (k, 3, 2), with colours (k, 3, 4) at their corners."""
        pen = self._pen("k", 0)
        self._renderer.draw_gouraud_triangles(pen, corners, colours, IdentityTransform())

    def png(self) -> bytes:
        """The content of its file."""
        stream = io.BytesIO()
        image = Image.fromarray(np.asarray(self._renderer.buffer_rgba())).convert("RGB")
        image.save(stream, "png", compress_level=1, dpi=(_DPI, _DPI))
        return stream.getvalue()

    def _pen(self, colour: Any, width: float) -> Any:
        pen = self._renderer.new_gc()
        pen.set_foreground(colour)
        pen.set_linewidth(width)
        return pen


class Panel:
    """A frame of the page that shows the rectangle `x` × `y`."""

    def __init__(self, page: Page, frame: Frame, x: Limits, y: Limits) -> None:
        self.page, self.limits = page, np.array([x, y])
        self.corner, self.size = PIXELS * frame[:2], PIXELS * frame[2:]

    @classmethod
    def around(
        cls, page: Page, frame: Frame, x: Array, y: Array, shape: float | None = None
    ) -> Panel:
        """The largest that shows these points, true to scale unless given another `shape`."""
        frame = fitted(frame, shape or np.ptp(x) / np.ptp(y))
        return cls(page, frame, (x.min(), x.max()), (y.min(), y.max()))

    def on_page(self, points: Any) -> Array:
        """The places of points (..., 2)."""
        low, high = self.limits.T
        return self.at((np.asarray(points) - low) / (high - low))

    def at(self, fractions: Any) -> Array:
        """The places at these fractions (..., 2) of its width and height."""
        return self.corner + self.size * np.asarray(fractions)

    def lines(self, lines: Any, colour: str, width: float) -> None:
        """Polylines, each (points, 2)."""
        self.page.lines([self.on_page(each) for each in lines], colour, width)

    def shade(
        self, points: Array, triangles: Array, values: Array, limits: Limits, colours: str
    ) -> None:
        """Values at the points (n, 2), which `triangles` (k, 3) joins."""
        shades = _colours(colours, values, limits)
        self.page.shade(self.on_page(points)[triangles], shades[triangles])

    def contours(self, x: Array, y: Array, values: Array, levels: Array, limits: Limits) -> None:
        """Filled contours on a structured grid, where the values are NaN outside the domain."""
        places = self.on_page(np.stack([x, y], axis=-1))
        margin = (levels[1] - levels[0]) / 1000  # the lowest level itself is in no band
        shown = np.ma.masked_invalid(np.clip(values, levels[0] + margin, levels[-1]))
        bands = contour_generator(*np.moveaxis(places, -1, 0), shown, fill_type="ChunkCombinedCode")
        colours = _colours(FIELD_COLOURS, (levels[:-1] + levels[1:]) / 2, limits)
        for low, high, colour in zip(levels, levels[1:], colours, strict=False):
            [points], [codes] = bands.filled(low, high)
            if points is not None:
                self.page.fill(points, tuple(colour), codes)

    def heading(self, text: str) -> None:
        """Above it."""
        self.page.text(self.at((0.5, 1)) + (0, 20), text)

    def caption(self, text: str) -> None:
        """Below it."""
        self.page.text(self.at((0.5, 0)) - (0, 19), text, TEXT - 3, "0.3")


def fitted(frame: Frame, shape: float) -> Frame:
    """The largest frame of this width over height in the middle of another."""
    left, bottom, width, height = frame
    ratio = shape * PIXELS[1] / PIXELS[0]
    across, up = min(width, height * ratio), min(height, width / ratio)
    return left + (width - across) / 2, bottom + (height - up) / 2, across, up


def columns(frame: Frame, count: int, gap: float) -> list[Frame]:
    """A frame cut into equal ones side by side."""
    left, bottom, width, height = frame
    step = (width + gap) / count
    return [(left + index * step, bottom, step - gap, height) for index in range(count)]


def middle(frame: Frame) -> Array:
    """The place of a frame's centre."""
    return PIXELS * (np.array(frame[:2]) + np.array(frame[2:]) / 2)


def value_range(values: Array) -> Limits:
    """The ends of a scale. A constant shows no rounding noise."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high - low <= _ROUNDING * max(abs(low), abs(high)):
        return low - (abs(low) or 1) / 20, high + (abs(high) or 1) / 10
    return low, high


def _colours(name: str, values: Array, limits: Limits) -> Any:
    return colormaps[name]((values - limits[0]) / (limits[1] - limits[0]))
