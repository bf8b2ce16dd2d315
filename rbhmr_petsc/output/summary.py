"""A report in a few lines, for people."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

from . import ROUNDING

Report = Mapping[str, Any]

_JOINT = "\N{NO-BREAK SPACE}"  # keeps a name on the line of its number


def summary(report: Report) -> str:
    """One solve: how far to trust it, what was found, and what it cost."""
    lines = [
        textwrap.fill(text, 100, initial_indent=f"  {label:<11}", subsequent_indent=" " * 13)
        for label, text in (*_accuracy(report), *_findings(report), *_costs(report))
    ]
    return "\n".join([_heading(report), *lines]).replace(_JOINT, " ")


def sweep_summary(reports: Sequence[Report]) -> str:
    """A sweep, one line a point."""
    outputs = list(dict.fromkeys(name for each in reports for name in each.get("outputs") or ()))
    figures = ["modes", "min", "max", "PDE error", "estimate", "bound", "seconds"]
    table = [[reports[0]["sweep"]["name"], *map(printable, outputs), *figures]]
    for report in reports:
        error, values = report["error"] or {}, report.get("outputs") or {}
        table.append(
            [
                _number(report["sweep"]["value"], ".6g"),
                *(_number(values.get(name), ".6g") for name in outputs),
                _number(report["modes"], "d"),
                _number(report["min"], ".6g"),
                _number(report["max"], ".6g"),
                _number(error.get("pde_rel")),
                _number(error.get("estimate_rel")),
                rounded_up(error.get("bound_rel")),
                _number(report["seconds"]["total"], ".2f"),
                *([] if report["converged"] else ["FAILED"]),
            ]
        )
    widths = [*(max(len(name), 11) for name in table[0]), 6]
    lines = [" ".join(map(str.rjust, row, widths)) for row in table]
    return "\n".join([_heading(reports[0]), *lines])


def mesh_words(report: Report) -> str:
    """As in "40x20 cells of degree 3"."""
    degree = report.get("degree") or 1
    if not report["mesh"]:
        return "no mesh"
    return f"{'x'.join(map(str, report['mesh']))} cells" + f" of degree {degree}" * (degree > 1)


def counted(count: int, noun: str) -> str:
    """As in "1 mode" and "2 modes"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def printable(name: str) -> str:
    """A user's text without control characters."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def rounded_up(bound: float | None) -> str:
    """A bound in two digits, so that it is still a bound."""
    digits = Context(prec=2, rounding=ROUND_CEILING)
    return _number(bound and float(digits.create_decimal(repr(bound))))


def _heading(report: Report) -> str:
    ranks = counted(report["ranks"], "rank")
    return f"{report['problem']}: {report['method']} method, {mesh_words(report)}, {ranks}"


def _accuracy(report: Report) -> Iterator[tuple[str, str]]:
    error, comparison, exact = report["error"], report["comparison"] or {}, report["exact"] or {}
    if error.get("pde_rel") is not None:
        yield from _against_the_pde(report)
    if report["modes"] is not None:
        text = _number(report["modes"], "d")
        if error["estimate_rel"] is not None:
            text += f", with an estimated error of {error['estimate_rel']:.1e} against the full "
            text += "solution on this mesh"
        yield "modes", text
    if error["certified"]:
        bound = rounded_up(error["bound_rel"])
        yield "bound", f"the modes' error is at most {bound}, certified; the mesh's is not covered"
    elif error["reason"] and report["modes"] is not None:
        yield "no bound", error["reason"]
    if comparison.get("h1_error_rel") is not None:
        effectivity = comparison["effectivity"]
        ratio = "" if effectivity is None else f"; the bound is {effectivity:.3g} times that"
        yield "compared", f"the modes' true error is {comparison['h1_error_rel']:.1e}{ratio}"
    if exact.get("h1_error_rel") is not None:
        h1, l2 = _number(exact["h1_error_rel"]), _number(exact["l2_error_rel"])
        yield "exact", f"relative error {h1} in H1 and {l2} in L2, the mesh's included"


def _against_the_pde(report: Report) -> Iterator[tuple[str, str]]:
    error, asked = report["error"], report.get("accuracy")
    parts = {key: value or 0.0 for key, value in (error.get("pde_parts") or {}).items()}
    norm = error.get("norm") or "H1"
    text = f"about {error['pde_rel']:.1e} against the PDE (estimated, relative, in {norm})"
    text += f"; {asked:.1e} was asked for" if asked else ""
    names = {"x": "the mesh along x", "section": "the mesh across", "modes": "the modes"}
    shares = [f"{value:.1e} from {names[key]}" for key, value in parts.items() if value]
    yield "error", text
    if shares:
        yield "", ", ".join(shares)
    mesh = math.hypot(parts.get("x", 0.0), parts.get("section", 0.0))
    if not asked and mesh > max(parts.get("modes", 0.0), ROUNDING):
        is_reduced = report["modes"] is not None
        larger = "the mesh is the larger error" if is_reduced else "it is the mesh's"
        yield "mesh", f"{larger}; to come closer to the PDE, ask for an --accuracy"


def _findings(report: Report) -> Iterator[tuple[str, str]]:
    low, high, h1, l2 = (
        _number(report[key], ".6g") for key in ("min", "max", "h1_seminorm", "l2_norm")
    )
    state = "" if report["converged"] else "NOT CONVERGED; "
    yield "solution", f"{state}p from {low} to {high}, H1 seminorm {h1}, L2 norm {l2}"
    if inflow := report.get("inflow"):
        inside = [(key, report[key]) for key in ("source", "reaction") if report.get(key)]
        flows = _listed([*inflow.items(), *inside], _JOINT)
        yield "inflow", f"{flows}; balance{_JOINT}{_number(report['balance'], '.1g')}"
    if parts := report.get("inflow_parts"):
        yield "parts", _listed(parts.items(), _JOINT)
    if outputs := report.get("outputs"):
        known = (report["error"].get("outputs") or {}).items()
        errors = {name: f"{_JOINT}+-{_JOINT}{each:.0e}" for name, each in known if each}
        yield "outputs", _listed(outputs.items(), f"{_JOINT}={_JOINT}", errors)
    for side, stretches in (report.get("limits") or {}).items():
        yield "limits", f"on the {printable(side)} side p is {_stretches(stretches)}"
    for note in report["notes"]:
        yield "note", note


def _stretches(stretches: Sequence[Mapping[str, Any]], most: int = 4) -> str:
    """The first few; the report has them all."""
    words = []
    for each in stretches[:most]:
        start, end = (f",{_JOINT}".join(f"{at:.5g}" for at in each[key]) for key in ("from", "to"))
        limit = "cap" if each["limit"] == "at_most" else "floor"
        words.append(f"at its {limit} from ({start}) to ({end})")
    more = len(stretches) - len(words)
    return ", ".join(words + [f"and on {more} more stretches"] * (more > 0)) or "nowhere at a limit"


def _listed(
    values: Iterable[tuple[str, float | None]], joint: str, after: Mapping[str, str] | None = None
) -> str:
    return ", ".join(
        f"{printable(name)}{joint}{_number(value, '.6g')}{(after or {}).get(name, '')}"
        for name, value in values
    )


def _costs(report: Report) -> Iterator[tuple[str, str]]:
    seconds = report["seconds"]
    phases = [f"{key} {seconds[key]:.2f}" for key in ("train", "solve", "bound") if seconds[key]]
    text = f"{seconds['total']:.2f} s" + f" ({', '.join(phases)})" * bool(phases)
    if seconds["reference"] and report["method"] != "reference":
        text += f", against {seconds['reference']:.2f} s for the reference"
    yield "cost", f"{text}; {_number(report['peak_memory_mb'], '.0f')} MB"


def _number(value: Any, form: str = ".1e") -> str:
    return "-" if value is None else format(value, form)
