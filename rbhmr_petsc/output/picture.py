"""summary.png and sweep.png. Without pyplot, drawing changes none of Matplotlib's global state."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .grids import places
from .result import Result
from .spaces import lines_of
from .summary import Report, counted, rounded_up

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")  # distinct to colour-blind eyes too
_TEXT = 13
_DPI = 125


def draw_summary(path: Path, result: Result) -> None:
    """The field, the leading modes, and the error against the number of modes."""
    report = result.report
    figure = _figure(report, _verdict(report))
    x, y, p = _sample(result)
    shape = np.ptp(x) / np.ptp(y)
    layout = [["field", "field"], ["modes", "error"]] if shape > 2.5 else [
        ["field", "modes"], ["field", "error"]
    ]  # fmt: skip
    axes = figure.subplot_mosaic(layout, width_ratios=(1, 1) if shape > 2.5 else (1.7, 1))
    _draw_field(axes["field"], x, y, p, shape)
    _draw_modes(axes["modes"], result)
    _draw_history(axes["error"], report)
    _save(figure, path)


def draw_sweep(path: Path, first: Report, rows: Sequence[Mapping[str, Any]]) -> None:
    """The solution's range and norm, the error and the modes against the swept value."""
    name = first["sweep"]["name"]
    figure = _figure(first, f"{counted(len(rows), 'value')} of {name}")
    values = [row["value"] for row in rows]
    errors = {"estimate_rel": "estimate", "bound_rel": "bound", "h1_error_rel": "true error"}
    panels = {
        "range of p": {"max": "max", "min": "min"},
        "H¹ seminorm": {"h1_seminorm": ""},
        "relative H¹ error": errors,
        "modes": {"modes": ""},
    }
    grid = figure.subplots(2, 2, sharex=True)
    for axes, (title, curves) in zip(grid.flat, panels.items(), strict=True):
        for colour, marker, (key, label) in zip(_COLOURS, "ovx", curves.items(), strict=False):
            heights = np.array([row[key] if row["converged"] else None for row in rows], float)
            if (heights > 0 if curves is errors else np.isfinite(heights)).any():
                axes.plot(values, heights, marker=marker, color=colour, label=label)
                axes.set_yscale("log" if curves is errors else "linear")
        if failed := [row["value"] for row in rows if not row["converged"]]:
            floor = axes.get_xaxis_transform()
            axes.plot(failed, [0.05] * len(failed), "kx", transform=floor, label="failed")
        _finish(axes, name, title)
    grid[1, 1].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _save(figure, path)


def _figure(report: Report, subtitle: str) -> Any:
    figure = Figure(figsize=(12.8, 7.2), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.1)
    name = "".join(letter if letter.isprintable() else "?" for letter in report["problem"][:60])
    nx, ny = report["mesh"]
    title = f"{name}\n{nx} × {ny} cells, {subtitle}"
    figure.suptitle(title, fontsize=_TEXT + 3, parse_math=False, usetex=False)
    return figure


def _save(figure: Any, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure.savefig(path, dpi=_DPI, facecolor="white")


def _verdict(report: Report) -> str:
    error = report["error"]
    if report["method"] == "reference":
        parts = ["full Q1 solution"]
    else:
        parts = [counted(report["modes"], "mode")]
        if error["estimate_rel"] is not None:
            parts.append(f"relative error about {error['estimate_rel']:.1e}")
        if error["bound_rel"] is not None:
            parts.append(f"certified below {rounded_up(error['bound_rel'])}")
    return ", ".join(parts if report["converged"] else [*parts, "NOT CONVERGED"])


def _sample(result: Result) -> list[Any]:
    x, section = result.expansion.spaces
    along = places(x, int(np.clip(x.size - 1, 200, 500)))[0]
    across = places(lines_of(section)[0], int(np.clip(section.size - 1, 100, 250)))[0]
    return result.sample(result.x_at(along), across[:, None])


def _draw_field(axes: Any, x: Any, y: Any, p: Any, shape: float) -> None:
    low, high = p.min(), p.max()
    if high - low <= 1e-11 * max(abs(low), abs(high)):  # a constant: show no rounding noise
        low, high = low - (abs(low) or 1) / 20, high + (abs(high) or 1) / 10
    levels = MaxNLocator(24).tick_values(low, high)
    filled = axes.contourf(x, y, np.clip(p, levels[0], levels[-1]), levels, cmap="viridis")
    drawn = float(np.clip(shape, 0.5, 6))
    axes.set_box_aspect(1 / drawn)
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    stretched = (
        f"{'y' if shape > drawn else 'x'} stretched {max(shape / drawn, drawn / shape):.3g}×"
    )
    axes.set_title("p" if drawn == shape else f"p  ({stretched})", fontsize=_TEXT + 1)
    bar = axes.figure.colorbar(filled, cax=axes.inset_axes([1.02, 0, 0.025, 1]))
    bar.locator = MaxNLocator(5)
    bar.ax.tick_params(labelsize=_TEXT - 2)
    _finish(axes, "x", "y", grid=False)


def _draw_modes(axes: Any, result: Result) -> None:
    modes = result.expansion.modes[:, : len(_COLOURS)]
    eta = np.linspace(0, 1, 1001)
    for index, mode in enumerate(result.expansion.spaces[1].probe(modes, [eta]).T):
        peak = mode[np.abs(mode).argmax()] or 1.0
        axes.plot(eta, mode / peak, color=_COLOURS[index], linewidth=2, label=f"{index + 1}")
    if not modes.size:
        _say(axes, "the boundary data alone give p")
    axes.set_xlim(0, 1)
    _finish(axes, "from the bottom wall (0) to the top wall (1)", "leading modes")


def _draw_history(axes: Any, report: Report) -> None:
    final = {
        "bound": ("v", report["error"]["bound_rel"]),
        "true error": ("x", (report["comparison"] or {}).get("h1_error_rel")),
    }
    if curve := _error_curve(report):
        axes.semilogy(list(curve), list(curve.values()), ".-", color=_COLOURS[0], label="estimate")
    for colour, (label, (marker, value)) in zip(_COLOURS[1:], final.items(), strict=False):
        if value and report["modes"] is not None:
            axes.semilogy(report["modes"], value, marker, color=colour, ms=9, mew=2, label=label)
    if not axes.lines:
        _say(axes, "no reduction error to show")
    elif report["tol"]:
        axes.axhline(report["tol"], color="0.4", linestyle="--", label="tolerance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _finish(axes, "modes", "relative H¹ error")


def _error_curve(report: Report) -> dict[int, float]:
    """The last estimate for each number of modes, the delivered solution's included."""
    steps = [(step["modes"], step["estimate_rel"]) for step in report["history"]]
    latest = dict([*steps, (report["modes"], report["error"]["estimate_rel"])])
    return {count: latest[count] for count in sorted(latest.keys() - {None}) if latest[count]}


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", color="0.4", fontsize=_TEXT, transform=axes.transAxes)
    axes.set_axis_off()


def _finish(axes: Any, x_label: str, y_label: str, grid: bool = True) -> None:
    axes.set_xlabel(x_label, fontsize=_TEXT, parse_math=False, usetex=False)
    axes.set_ylabel(y_label, fontsize=_TEXT)
    axes.tick_params(labelsize=_TEXT - 2)
    axes.spines[["top", "right"]].set_visible(False)
    if grid:
        axes.grid(color="0.9")
    if count := len(axes.get_legend_handles_labels()[0]):
        axes.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=count, frameon=False,
            fontsize=_TEXT - 2, columnspacing=0.8, handlelength=1.2, handletextpad=0.4,
            borderaxespad=0,
        )  # fmt: skip
