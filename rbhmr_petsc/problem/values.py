"""Numbers, mesh sizes and names as people type them, and the words to refuse them with."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import Any

from ..errors import InputError, shown

MAX_CELLS = 10**9  # in one direction
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
DECIMAL_COMMA = "a comma is no decimal mark or thousands separator here: write 0.5 or 1000"
# One character for one, so that places in the text stay where they are.
PLAIN = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-"),
        **dict.fromkeys("\u00d7\u00b7\u22c5\u2219\u2217\u2022", "*"),
        **dict.fromkeys("\u00f7\u2215\u2044", "/"),
        **dict.fromkeys("\t\n\r\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u3000\ufeff", " "),
    }
)


def parse_number(value: Any, what: str) -> float:
    """A finite number, given as such or as text. `what` names it in errors."""
    if isinstance(value, str):
        text = value.translate(PLAIN).strip()
        if not re.fullmatch(rf"[-+]?{NUMBER}", text):
            hint = f"; {DECIMAL_COMMA}" if re.search(r"\d,\d", text) else ""
            raise InputError(f"{what} must be a number, not {shown(value)}{hint}")
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{what} must be a number, not {shown(value)}")
    try:
        number = float(text if isinstance(value, str) else value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{what} must be a finite number, not {number}")
    return number


def parse_mesh(value: Any, most: int = 2) -> tuple[int, ...]:
    """Two counts of cells, or up to `most`, from text such as 400x200 or from a list."""
    is_text = isinstance(value, str)
    parts = re.split(r"[xX*]", value.translate(PLAIN)) if is_text else as_list(value)
    if parts is None or not 2 <= len(parts) <= most:
        raise InputError(
            "the mesh must be two counts of cells, as in 400x200 or [400, 200], "
            f"or three for a box; not {shown(value)}"
        )
    return tuple(map(_cell_count, parts, "xyz"))


def _cell_count(value: Any, axis: str) -> int:
    what = f"the mesh's number of cells in {axis}"
    if isinstance(value, str) and re.fullmatch(r"\s*\d{1,3}\.\d{3}\s*", value):
        raise InputError(f"{what} is ambiguous: write {shown(value)} without the point")
    count = parse_number(value, what)
    if not (count.is_integer() and 1 <= count <= MAX_CELLS):
        raise InputError(f"{what} must be a whole number from 1 to {MAX_CELLS:,}, not {count:g}")
    return int(count)


def as_list(value: Any) -> list[Any] | None:
    """The entries of a list, a tuple or an array with one axis, else None."""
    is_sequence = isinstance(value, list | tuple) or len(getattr(value, "shape", None) or ()) == 1
    return list(value) if is_sequence else None


def as_pair(value: Any) -> list[Any] | None:
    """The entries of a list, tuple or array of two, else None."""
    entries = as_list(value)
    return entries if entries is not None and len(entries) == 2 else None


def point_text(point: Iterable[Any]) -> str:
    """A point of two or three coordinates, as in (x, y) = (1, 0.5)."""
    numbers = [f"{float(each) + 0.0:.6g}" for each in point]
    return f"({', '.join('xyz'[: len(numbers)])}) = ({', '.join(numbers)})"


def suggestion(name: Any, known: Iterable[str]) -> str:
    """The known name nearest to a wrong one, or else the choices."""
    choices = {each.lower(): each for each in known}
    if nearest := get_close_matches(str(name)[:50].lower(), choices, n=1):
        return f"did you mean '{choices[nearest[0]]}'?"
    listed = ", ".join(list(choices.values())[:30]) + ", ..." * (len(choices) > 30)
    return f"choose from {listed}" if choices else "there are none"


@contextmanager
def located(place: str | None) -> Iterator[None]:
    """Put a file or a key in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        if place is None:
            raise
        raise InputError(f"{place}: {error}") from None
