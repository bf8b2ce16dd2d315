"""The error of a solve: in a line of text, and as a panel."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...fem.spaces.triangles import TriangleSpace
from ..result import Result
from ..summary import Report, counted, mesh_words, rounded_up
from .page import COLOURS, finish_chart, say, use_decades


def verdict(result: Result) -> str:
    """The mesh, the modes and the error."""
    report, section = result.report, result.expansion.spaces[1]
    error, reduced = report["error"], report["modes"] is not None
    parts = [mesh_words(report).replace("x", " × ")]
    if isinstance(section, TriangleSpace):
        triangles = len(section.triangles.triangles)
        parts = [f"{report['mesh'][0]} cells × {triangles} triangles of degree {report['degree']}"]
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


def draw_error(axes: Axes, report: Report) -> None:
    """Over the rounds that chose the mesh, if there were any, and else over the modes."""
    if rounds := [each for each in report.get("rounds") or [] if each["pde_rel"]]:
        _over_rounds(axes, report, rounds)
        target, name, labels = report.get("accuracy"), "accuracy", ("unknowns", "error against PDE")
    else:
        _over_modes(axes, report)
        target, name, labels = report["tol"], "tolerance", ("modes", "error of the modes")
    if not axes.lines:
        say(axes, "no reduction error to show")
        return
    if target:
        axes.axhline(target, color="0.4", linestyle="--", label=name)
    use_decades(axes.yaxis)
    finish_chart(axes, *labels)


def _over_rounds(axes: Axes, report: Report, rounds: list[Report]) -> None:
    points = [(max(each["unknowns"], 1), each["pde_rel"]) for each in rounds]
    axes.plot(*zip(*points, strict=True), "o-", color=COLOURS[0], label="rounds")
    for number, point in enumerate(points, 1):
        axes.annotate(str(number), point, (5, 5), textcoords="offset points", color=COLOURS[0])
    if true := (report.get("exact") or {}).get("h1_error_rel"):
        axes.plot(max(report["unknowns"], 1), true, "D", color=COLOURS[2], label="true")
    use_decades(axes.xaxis)


def _over_modes(axes: Axes, report: Report) -> None:
    """The last estimate for each number of modes, and what is known of the delivered solution."""
    steps = [(step["modes"], step["estimate_rel"]) for step in report["history"]]
    latest = dict([*steps, (report["modes"], report["error"]["estimate_rel"])])
    if counts := [count for count in sorted(latest.keys() - {None}) if latest[count]]:
        axes.plot(counts, [*map(latest.get, counts)], "o-", color=COLOURS[0], label="estimate")
    true = (report["comparison"] or {}).get("h1_error_rel")
    finals = (report["error"]["bound_rel"], "bound", "v"), (true, "true", "D")
    for colour, (value, label, marker) in zip(COLOURS[1:], finals, strict=False):
        if value and report["modes"] is not None:
            axes.plot(report["modes"], value, marker, color=colour, label=label)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
