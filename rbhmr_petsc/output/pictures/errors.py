"""The error of a solve: in a line of text, and as a panel."""

from __future__ import annotations

from typing import Any

from matplotlib.ticker import MaxNLocator

from ..summary import Report, counted, mesh_words, rounded_up
from .canvas import COLOURS, finish, logarithmic, say


def verdict(report: Report) -> str:
    """The mesh, the modes and the error."""
    error, reduced = report["error"], report["modes"] is not None
    parts = [mesh_words(report).replace("x", " × ")]
    parts.append(counted(report["modes"], "mode") if reduced else "full solution")
    if error.get("pde_rel") is not None:
        parts.append(f"error against the PDE about {error['pde_rel']:.1e}")
    if reduced and error["bound_rel"] is not None:
        parts.append(f"that of the modes proved below {rounded_up(error['bound_rel'])}")
    elif reduced and error["estimate_rel"] is not None:
        parts.append(f"that of the modes about {error['estimate_rel']:.1e}")
    if error.get("pde_rel") is None:
        parts[-1] = parts[-1].replace("that of", "error of")
    return ", ".join(parts if report["converged"] else [*parts, "NOT CONVERGED"])


def draw_error(axes: Any, report: Report) -> None:
    """Over the rounds that chose the mesh, if there were any, and else over the modes."""
    rounds = [each for each in report.get("rounds") or [] if each["pde_rel"]]
    if rounds:
        _draw_rounds(axes, report, rounds)
    else:
        _draw_history(axes, report)


def _draw_rounds(axes: Any, report: Report, rounds: list[Report]) -> None:
    unknowns = [max(each["unknowns"], 1) for each in rounds]
    estimates = [each["pde_rel"] for each in rounds]
    axes.plot(unknowns, estimates, "o-", color=COLOURS[0], label="estimate")
    if true := (report.get("exact") or {}).get("h1_error_rel"):
        last = max(report["unknowns"], 1)
        axes.plot(last, true, "x", color=COLOURS[2], ms=9, mew=2, label="true error")
    _draw_target(axes, report.get("accuracy"), "accuracy")
    logarithmic(axes, "x")
    logarithmic(axes, "y")
    finish(axes, "unknowns, round by round", "H¹ error against the PDE")


def _draw_history(axes: Any, report: Report) -> None:
    final = {
        "bound": ("v", report["error"]["bound_rel"]),
        "true error": ("x", (report["comparison"] or {}).get("h1_error_rel")),
    }
    if curve := _error_curve(report):
        axes.plot(list(curve), list(curve.values()), ".-", color=COLOURS[0], label="estimate")
    for colour, (label, (marker, value)) in zip(COLOURS[1:], final.items(), strict=False):
        if value and report["modes"] is not None:
            axes.plot(report["modes"], value, marker, color=colour, ms=9, mew=2, label=label)
    if not axes.lines:
        say(axes, "no reduction error to show")
        return
    _draw_target(axes, report["tol"], "tolerance")
    logarithmic(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    finish(axes, "modes", "H¹ error of the modes")


def _draw_target(axes: Any, level: float | None, label: str) -> None:
    if level:
        axes.axhline(level, color="0.4", linestyle="--", label=label)
        axes.update_datalim([(0, level)], updatex=False)


def _error_curve(report: Report) -> dict[int, float]:
    """The last estimate for each number of modes, the delivered solution's included."""
    steps = [(step["modes"], step["estimate_rel"]) for step in report["history"]]
    latest = dict([*steps, (report["modes"], report["error"]["estimate_rel"])])
    return {count: latest[count] for count in sorted(latest.keys() - {None}) if latest[count]}
