"""The command line's words, sorted into ours and PETSc's. This imports nothing heavy."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NoReturn

from ..errors import InputError, shown
from ..methods.options import DEFAULT_MESH, DEFAULT_TOL, METHODS, whole_number
from ..problem import catalogue
from ..problem.resolution import MAX_DEGREE
from ..problem.values import parse_number, suggestion

DEFAULT_PROBLEM = "three-sources"
SOLVE_OPTIONS = (
    "mesh",
    "method",
    "tol",
    "modes",
    "compare",
    "no_bound",
    "set",
    "basis",
    "seed",
    "full_output",
    "accuracy",
    "nodes",
    "degree",
    "certify",
)
_MOST_POINTS = 10_000  # of a sweep, whose solutions all stay in memory
# name: (placeholder of its value or None, help)
_OPTIONS = {
    "accuracy": ("A", "relative H1 error against the PDE; the solver picks degree, mesh and modes"),
    "mesh": ("NXxNY", "cells in x, y; NXxNYxNZ for a box (in 2D: {}x{})".format(*DEFAULT_MESH)),
    "nodes": ("AXIS=0,..,1", "a graded mesh: the cells' edges along x, y or z; repeatable"),
    "degree": ("K", f"degree of the elements, 1 to {MAX_DEGREE} (default on a given mesh: 1)"),
    "method": ("NAME", "enriched (default), published (the paper's) or reference (the full solve)"),
    "tol": ("T", f"relative H1 error against the full solve (default: {DEFAULT_TOL:g})"),
    "modes": ("M", "use exactly M transverse modes instead of a tolerance"),
    "certify": (None, "work until the bound holds and meets the tolerance or the accuracy"),
    "compare": (None, "also solve the reference problem; report the true error and both times"),
    "no-bound": (None, "skip all work that grows as NX*NY, the bound included"),
    "set": ("NAME=VALUE", "override an entry of [define]; repeatable"),
    "sweep": ("NAME=A:B:N", "N solves from A to B that share their bases"),
    "basis": ("PATH", "start from the bases in an earlier result"),
    "seed": ("N", "seed of the training samples (default: 0)"),
    "out": ("DIR", "where results go (default: results/<problem>)"),
    "full-output": (None, "give ParaView every node, even of a very fine mesh"),
    "json": (None, "print the report, and nothing else, on standard output"),
    "list": (None, "list the built-in problems"),
    "show": ("NAME", "print a built-in problem's file, to start your own from"),
    "version": (None, "print the version"),
    "help": (None, "print this help"),
}
_EPILOGUE = """Single-dash options go to PETSc and SLEPc. -snes_monitor, -ksp_type and the like act
on the reduced solve; other solvers have the prefixes reference_, transverse_, pod_ and infsup_.
Exit status: 0 solved, 1 a solver failed or missed the accuracy or tolerance, 2 bad input."""
# PETSc options that stand alone, or take a viewer such as :file.txt or a truth value.
_REPORTING = re.compile(r"-(.*_)?(monitor|view|reason|info|help|options_left)(_.*)?")
_VIEWER = re.compile(r"(?i).*:.*|ascii|binary|draw|stdout|true|false|yes|no|on|off|[-+.\de]+")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def parser() -> argparse.ArgumentParser:
    """Our own options. Values stay text, to be checked by the code that Python callers use."""
    built = _Parser(
        prog="rbhmr",
        usage="%(prog)s [PROBLEM] [OPTIONS] [PETSC OPTIONS]",
        epilog=_EPILOGUE,
        description="Solve -div a(x, p, grad p) + c(x, p, grad p) = s(x) in 2D or 3D by RB-HMR.",
        add_help=False,
        allow_abbrev=False,
    )
    about = f"a problem file or a built-in name (default: {DEFAULT_PROBLEM})"
    built.add_argument("problem", metavar="PROBLEM", nargs="?", default=DEFAULT_PROBLEM, help=about)
    for name, (placeholder, text) in _OPTIONS.items():
        if placeholder is None:
            built.add_argument(f"--{name}", action="store_true", help=text)
        else:
            action = "append" if name in ("set", "sweep", "nodes") else "store"
            built.add_argument(f"--{name}", action=action, metavar=placeholder, help=text)
    built.set_defaults(method=METHODS[0], seed=0)
    return built


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Our options, with `set` a dict, `sweep` (name, values) or None, and PETSc's in `petsc`."""
    ours, problems, petsc = _sort(["--help" if word == "-h" else word for word in words])
    if len(problems) > 1:
        raise InputError(f"give one problem, not {' and '.join(map(shown, problems))}; see --help")
    given = parser().parse_args(ours)
    given.problem = problems[0] if problems else given.problem
    given.set = dict(_assignment(text, "--set", "NAME=VALUE") for text in given.set or ())
    given.nodes = given.nodes and _nodes(given.nodes)
    given.sweep = given.sweep and _sweep(given.sweep)
    given.petsc = petsc
    return given


def _sort(words: list[str]) -> tuple[list[str], list[str], list[str]]:
    ours: list[str] = []
    problems: list[str] = []
    petsc: list[str] = []
    while words:
        word = words.pop(0)
        if word == "--":
            return ours, problems + words, petsc
        if word.startswith("--"):
            ours.append(_our_option(word, words))
        elif _is_option(word):
            petsc += _petsc_option(word, words)
        else:
            problems.append(word)
    return ours, problems, petsc


def _our_option(word: str, rest: list[str]) -> str:
    name, equals, _ = word[2:].partition("=")
    if name not in _OPTIONS:
        if "_" in name and name.replace("_", "-") not in _OPTIONS:
            raise InputError(f"there is no option --{name}; PETSc's take one dash, as in -{name}")
        known = [f"--{each}" for each in _OPTIONS]
        raise InputError(f"there is no option --{name}; {suggestion(f'--{name}', known)}")
    if _OPTIONS[name][0] and not equals and rest and not _is_option(rest[0]):
        return f"{word}={rest.pop(0)}"
    return word


def _petsc_option(word: str, rest: list[str]) -> list[str]:
    name, equals, value = word.partition("=")
    if name[1:].replace("_", "-") in _OPTIONS.keys() - {"help", "version"}:
        raise InputError(f"{name} would go to PETSc, which ignores it; write -{name}")
    if equals:
        return [name, value]
    return [name, rest.pop(0)] if rest and _is_value(rest[0], name) else [name]


def _is_option(word: str) -> bool:
    return bool(re.match(r"--|-(?!inf(inity)?$)[A-Za-z]", word))


def _is_value(word: str, option: str) -> bool:
    """Whether a word belongs to the PETSc option before it, or else names the problem."""
    if _is_option(word):
        return False
    if option.endswith(("_type", "_file")):
        return True
    if word in catalogue.names() or word.lower().endswith(".toml"):
        return False
    return not _REPORTING.fullmatch(option) or bool(_VIEWER.fullmatch(word))


def _assignment(text: str, option: str, form: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise InputError(f"write {option} {form}, not {option} {shown(text)}")
    return name, value


def _nodes(texts: list[str]) -> dict[str, list[str]]:
    lists = dict(_assignment(text, "--nodes", "x=0,0.1,1") for text in texts)
    return {axis: text.strip("[]").split(",") for axis, text in lists.items()}


def _sweep(texts: list[str]) -> tuple[str, list[float]]:
    if len(texts) > 1:
        raise InputError(
            "a sweep varies one name; give --sweep once, and fix the others with --set"
        )
    name, span = _assignment(texts[0], "--sweep", "NAME=A:B:N")
    if len(parts := span.split(":")) != 3:
        raise InputError(f"write --sweep {name}=A:B:N for N values from A to B, not {shown(span)}")
    first, last = (parse_number(part, "each end of the sweep") for part in parts[:2])
    count = whole_number(parts[2], "the sweep's N", 1 if first == last else 2)
    if count > _MOST_POINTS:
        raise InputError(f"a sweep has at most {_MOST_POINTS:,} points, not {count:,}; split it")
    # In decimals, so that 0.1:0.5:5 passes through 0.3 and not 0.30000000000000004.
    start, stop = Decimal(repr(first)), Decimal(repr(last))
    return name, [float(start + (stop - start) * k / max(count - 1, 1)) for k in range(count)]
