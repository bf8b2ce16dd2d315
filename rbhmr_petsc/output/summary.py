"""A report in a few lines, for people."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

Report = Mapping[str, Any]


def summary(report: Report) -> str:
    """One solve: what was found, how far to trust it, and what it cost."""
    lines = [
        textwrap.fill(text, 100, initial_indent=f"  {label:<11}", subsequent_indent=" " * 13)
        for label, text in (*_findings(report), *_accuracy(report), *_costs(report))
    ]
    return "\n".join([_heading(report), *lines])


def sweep_summary(reports: Sequence[Report]) -> str:
    """A sweep, one line a point."""
    table = [[reports[0]["sweep"]["name"], "modes", "min", "max", "estimate", "bound", "seconds"]]
    for report in reports:
        error = report["error"] or {}
        table.append([
            _number(report["sweep"]["value"], ".6g"), _number(report["modes"], "d"),
            _number(report["min"], ".6g"), _number(report["max"], ".6g"),
            _number(error.get("estimate_rel")), rounded_up(error.get("bound_rel")),
            _number(report["seconds"]["total"], ".2f"),
            *([] if report["converged"] else ["FAILED"]),
        ])  # fmt: skip
    lines = [" ".join(f"{cell:>12}" for cell in row) for row in table]
    return "\n".join([_heading(reports[0]), *lines])


def counted(count: int, noun: str) -> str:
    """As in "1 mode" and "2 modes"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def rounded_up(bound: float | None) -> str:
    """A bound in two digits, so that it is still a bound."""
    digits = Context(prec=2, rounding=ROUND_CEILING)
    return _number(bound and float(digits.create_decimal(repr(bound))))


def _heading(report: Report) -> str:
    nx, ny = report["mesh"]
    ranks = counted(report["ranks"], "rank")
    return f"{report['problem']}: {report['method']} method, {nx}x{ny} cells, {ranks}"


def _findings(report: Report) -> Iterator[tuple[str, str]]:
    low, high, h1, l2 = (
        _number(report[key], ".6g") for key in ("min", "max", "h1_seminorm", "l2_norm")
    )
    state = "" if report["converged"] else "NOT CONVERGED; "
    yield "solution", f"{state}p from {low} to {high}, H1 seminorm {h1}, L2 norm {l2}"
    if report["method"] != "reference":
        yield "modes", _number(report["modes"], "d")


def _accuracy(report: Report) -> Iterator[tuple[str, str]]:
    error, comparison, exact = report["error"], report["comparison"] or {}, report["exact"] or {}
    estimate = error["estimate_rel"]
    if estimate is not None and report["method"] != "reference":
        yield "error", f"about {estimate:.1e}, relative to the Q1 solution on this mesh"
    if error["certified"]:
        yield "bound", f"at most {rounded_up(error['bound_rel'])}, certified"
    elif error["reason"]:
        yield "no bound", error["reason"]
    if comparison.get("h1_error_rel") is not None:
        effectivity = comparison["effectivity"]
        ratio = "" if effectivity is None else f"; the bound is {effectivity:.3g} times that"
        yield "compared", f"the true error is {comparison['h1_error_rel']:.1e}{ratio}"
    if exact.get("h1_error_rel") is not None:
        h1, l2 = _number(exact["h1_error_rel"]), _number(exact["l2_error_rel"])
        yield "exact", f"relative error {h1} in H1 and {l2} in L2, the mesh's included"
    if error["mesh_rel"]:
        dominant = error["mesh_rel"] > (estimate or 0)
        hint = "; to come closer to the PDE, refine the mesh" if dominant else ""
        yield "mesh", f"the mesh's own error is about {error['mesh_rel']:.1e}{hint}"
    for note in report["notes"]:
        yield "note", note


def _costs(report: Report) -> Iterator[tuple[str, str]]:
    seconds = report["seconds"]
    phases = [f"{key} {seconds[key]:.2f}" for key in ("train", "solve", "bound") if seconds[key]]
    text = f"{seconds['total']:.2f} s" + f" ({', '.join(phases)})" * bool(phases)
    if seconds["reference"] and report["method"] != "reference":
        text += f", against {seconds['reference']:.2f} s for the reference"
    yield "cost", f"{text}; {_number(report['peak_memory_mb'], '.0f')} MB"


def _number(value: Any, form: str = ".1e") -> str:
    return "-" if value is None else format(value, form)
