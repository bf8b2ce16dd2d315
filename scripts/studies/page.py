"""Where a study puts its results: tables on standard output, and one figure."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image


class Page:
    """A context that saves its figure at the end, if the study drew one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.figure = Figure(layout="constrained", dpi=80)

    def __enter__(self) -> Page:
        return self

    def __exit__(self, failure: type | None, *_: Any) -> None:
        if failure or not self.figure.axes:
            return
        for axes in self.figure.axes:
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize=8, ncol=2, loc="upper center", bbox_to_anchor=(0.5, -0.16))
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        picture = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
        picture.convert("RGB").quantize(128, dither=Image.Dither.NONE).save(
            self._path, optimize=True
        )

    def panels(self, titles: Sequence[str], x: str, y: str, log: bool = True) -> list[Any]:
        """A row of axes, one for each title."""
        self.figure.set_size_inches(3.9 * max(len(titles), 1.3), 4.2)
        row = self.figure.subplots(1, len(titles), squeeze=False)[0]
        for axes, title in zip(row, titles, strict=True):
            axes.set(xlabel=x, ylabel=y, yscale="log" if log else "linear")
            axes.set_title(title, fontsize=10)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        return list(row)

    def table(self, title: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        """A Markdown table. Floats get two digits, unless they come as text."""
        lines = [header, ["---"] * len(header), *rows]
        print(
            f"\n{title}\n",
            *("| " + " | ".join(map(_cell, line)) + " |" for line in lines),
            sep="\n",
            flush=True,
        )


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.1e}".replace("e-0", "e-") if value == value else "none"
