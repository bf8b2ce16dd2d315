"""Two columns of numbers, as spreadsheets, instruments and people save them.

Every separator is tried with both decimal marks. The file is accepted if some of these dialects
read all its rows, and those that do agree.
"""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, shown
from ..values import PLAIN
from .toml_file import decode

MAX_BYTES = 8 * 2**20
_COMMENT = re.compile(r"""(^["']?|(?<=[\s,;]))(#(?!N/?[AV]|DIV|VALUE|REF|NUM|NAME)|%(?= )|//).*""")
# What stands where a number should: a mark for a gap, or a number with something attached.
_MISSING = re.compile(
    r"(?i)[-?*.]*|#.*|n[./]?a\.?|[-+]?(nan|inf)|null|none|missing|(.*[ (<>~])?[-+.]*\d.*"
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d?\d?([{group} '’]\d{{3}})+)({point})?|[{mark}]\d+)([eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group, point in ((".", ",", r"\.\d*"), (",", ".", r",\d+"))
}


class Row(NamedTuple):
    """A point of a curve. `place` says where it was written."""

    argument: float
    value: float
    place: str


class _Dialect(NamedTuple):
    separator: str
    mark: str

    def cells(self, line: str) -> list[str]:
        """The line's cells, without quotes and padding."""
        if self.separator == " ":
            line = line.translate(PLAIN).strip()
        try:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
        return [cell.translate(PLAIN).strip(" \"'“”„‘’") for cell in cells]

    def number(self, cell: str) -> float | None:
        """The cell's value, if it has a finite one."""
        if not _NUMBERS[self.mark].fullmatch(cell):
            return None
        digits = re.sub(rf"[^-+\deEdD{self.mark}]", "", cell).lower()
        value = float(digits.replace(",", ".").replace("d", "e"))
        return value if math.isfinite(value) else None

    def numbers(self, line: str) -> list[float] | None:
        """The values of the cells, if they are all numbers, but for remarks after two of them."""
        cells = [cell for cell in self.cells(line) if cell]
        if self.separator != " ":
            cells[2:] = [cell for cell in cells[2:] if re.match(r"[-+.]*\d", cell)]
        found = [self.number(cell) for cell in cells]
        return None if None in found else [each for each in found if each is not None]


_DIALECTS = [_Dialect(separator, mark) for separator in _SEPARATORS for mark in ".,"]


def read_rows(path: Path) -> list[Row]:
    """The rows of numbers in a text file, in its order."""
    lines = _lines(path)
    places = list(lines)
    numeric = (n for n in places if any(each.numbers(lines[n]) for each in _DIALECTS))
    if (first := next(numeric, None)) is None:
        raise InputError("there are no rows of numbers; give two columns, arguments and values")
    while not _may_be_row(lines[places[-1]]) and places[-1] > first:  # a footer, such as a source
        places.pop()
    headers = {lines[n] for n in places if n < first}
    body = {n: lines[n] for n in places if n >= first and lines[n] not in headers}
    readings = {dialect: _read(dialect, body) for dialect in _DIALECTS}
    dialect = max(readings, key=lambda each: len(readings[each]))
    if len(rows := readings[dialect]) < len(body):
        place = list(body)[len(rows)]
        raise InputError(f"line {place}: {_fault(body[place], dialect if rows else None)}")
    for other, reading in readings.items():
        # Points mark thousands only where semicolons show a locale with decimal commas.
        if len(reading) == len(rows) and reading != rows and _is_rival(other, body):
            _refuse_ambiguity(rows, reading, body)
    for place in (n for n in places if n < first):
        if _is_damaged_row(lines[place], dialect):
            raise InputError(f"line {place}: {_fault(lines[place], dialect)}")
    return rows


def _lines(path: Path) -> dict[int, str]:
    """By their numbers, the lines that hold more than comments and separators."""
    try:
        if not path.is_file():
            raise InputError("no such file; a path counts from the problem file's folder")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror})") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive; save the sheet as CSV")
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES >> 20} MiB; thin it out")
    text = decode(content, "a table is CSV or plain text").rstrip("\x1a").translate(_FULL_WIDTH)
    lines = (_COMMENT.sub("", line) for line in re.split(r"\r*\n|\r", text))
    return {n: line for n, line in enumerate(lines, 1) if line.translate(PLAIN).strip(' ,;|"')}


def _read(dialect: _Dialect, body: dict[int, str]) -> list[Row]:
    """The rows up to the first that the dialect cannot read as two numbers."""
    rows = []
    for place, line in body.items():
        numbers = dialect.numbers(line)
        if numbers is None or len(numbers) != 2:
            break
        rows.append(Row(numbers[0], numbers[1], f"line {place}"))
    return rows


def _is_rival(dialect: _Dialect, body: dict[int, str]) -> bool:
    has_points = any("." in line for line in body.values())
    return not (dialect.mark == "," and dialect.separator != ";" and has_points)


def _may_be_row(line: str) -> bool:
    return bool(re.match(r"""[\s,;|"']*[-+−]?[.,]?\d""", line)) or any(
        _is_damaged_row(line, dialect) for dialect in _DIALECTS
    )


def _is_damaged_row(line: str, dialect: _Dialect) -> bool:
    """Whether a line has a number beside a stand-in for one, as a title or a header has not."""
    cells = [cell for cell in dialect.cells(line) if cell][:2]
    has_number = any(dialect.number(cell) is not None for cell in cells)
    return len(cells) == 2 and has_number and all(map(_MISSING.fullmatch, cells))


def _fault(line: str, dialect: _Dialect | None) -> str:
    """Why a line is no row, in the dialect of the rows above it if there are any."""
    counts = [len(each.numbers(line) or ()) for each in ([dialect] if dialect else _DIALECTS)]
    text = shown(line.strip())
    if max(counts) > 2 and re.fullmatch(r"[^.;\t]*\d,\d[^.;\t]*", line):
        return (
            f"{text} has more than two numbers, or its commas could be read two ways, as "
            "separators or as decimal marks; give two columns with ; between them"
        )
    if max(counts) > 2:
        return f"{text} has {max(counts)} numbers; give two columns, arguments and values"
    if any(len(each.numbers(line) or ()) == 2 for each in _DIALECTS) and max(counts) != 1:
        return f"{text} has another separator or decimal mark than the lines above; use one kind"
    return f"a value is missing, or is no number, in {text}; fill it in or remove the line"


def _refuse_ambiguity(rows: list[Row], others: list[Row], body: dict[int, str]) -> None:
    for row, other, line in zip(rows, others, body.values(), strict=True):
        if row != other:
            raise InputError(
                f"{row.place}: {shown(line.strip())} could be read two ways, as {row.argument:g} "
                f"and {row.value:g} or as {other.argument:g} and {other.value:g}; write decimal "
                "points and no thousands separators, with commas between the columns"
            )
