"""The error of a solve: in a line of text, and as a panel."""

from __future__ import annotations

from ...fem.spaces.triangles import TriangleSpace
from ..result import Result
from ..summary import Report, counted, mesh_words, rounded_up
from .canvas import COLOURS, Frame, Page
from .chart import Axis, Curve, draw_chart, say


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


def draw_error(page: Page, frame: Frame, report: Report) -> None:
    """Over the rounds that chose the mesh, if there were any, and else over the modes."""
    if rounds := [each for each in report.get("rounds") or [] if each["pde_rel"]]:
        curves = _over_rounds(report, rounds) + _target(report.get("accuracy"), "accuracy")
        draw_chart(page, frame, curves, Axis("unknowns", "log"), Axis("error against PDE", "log"))
    elif curves := _over_modes(report):
        curves += _target(report["tol"], "tolerance")
        draw_chart(page, frame, curves, Axis("modes", "integer"), Axis("error of the modes", "log"))
    else:
        say(page, frame, "no reduction error to show")


def _over_rounds(report: Report, rounds: list[Report]) -> list[Curve]:
    unknowns = [max(each["unknowns"], 1) for each in rounds]
    estimates = [each["pde_rel"] for each in rounds]
    numbers = [str(k + 1) for k in range(len(rounds))]
    curves = [Curve(unknowns, estimates, COLOURS[0], "rounds", "●", notes=numbers)]
    if true := (report.get("exact") or {}).get("h1_error_rel"):
        last = max(report["unknowns"], 1)
        curves.append(Curve([last], [true], COLOURS[2], "true", "◯", joined=False))
    return curves


def _over_modes(report: Report) -> list[Curve]:
    """The last estimate for each number of modes, and what is known of the delivered solution."""
    steps = [(step["modes"], step["estimate_rel"]) for step in report["history"]]
    latest = dict([*steps, (report["modes"], report["error"]["estimate_rel"])])
    counts = [count for count in sorted(latest.keys() - {None}) if latest[count]]
    curves = [Curve(counts, [*map(latest.get, counts)], COLOURS[0], "estimate", "●")] * bool(counts)
    true = (report["comparison"] or {}).get("h1_error_rel")
    finals = (report["error"]["bound_rel"], "bound", "▼"), (true, "true", "◯")
    for colour, (value, label, marker) in zip(COLOURS[1:], finals, strict=False):
        if value and report["modes"] is not None:
            curves.append(Curve([report["modes"]], [value], colour, label, marker, joined=False))
    return curves


def _target(level: float | None, label: str) -> list[Curve]:
    return [Curve(None, level, "0.4", label)] if level else []
