"""TOML as editors and word processors really save it."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ...errors import InputError, shown
from ..values import DECIMAL_COMMA, PLAIN

MAX_BYTES = 256 * 1024

# Strings and comments. Each may be left open, which keeps the search linear.
_VERBATIM = re.compile(
    r'("""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|'
    r"'''.*?(?:'{3,5}|\Z)|"
    r'"(?:\\.|[^"\\\n])*"?|'
    r"'[^'\n]*'?|#[^\n]*)",
    re.DOTALL,
)
_TYPOGRAPHY = str.maketrans(
    {
        **{chr(code): plain for code, plain in PLAIN.items() if not chr(code).isascii()},
        **dict.fromkeys("\u201c\u201d\u201e", '"'),
        **dict.fromkeys("\u2018\u2019", "'"),
    }
)
_HINTS = {
    r"=\s*[-+]?\d+,\d": DECIMAL_COMMA,
    r'"[^"]*\\': "write a path with / or in single quotes",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "a number needs a digit on each side of its point",
    r"^\s*\[?\s*\w*[^\x00-\x7f]\w*\s*=": "put a name with letters beyond ASCII in quotes",
    r"^\s*```": "remove the lines of backticks around the pasted text",
    r"^[^=]*:": "write key = value",
    r"=[^\"']*$": "put an expression in quotes",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a file in UTF-8, UTF-16, UTF-32 or a Windows code page."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror})") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"the file is larger than the limit of {MAX_BYTES // 1024} KiB for a problem file; "
            "gridded data belong in a file of their own, named in [fields]"
        )
    return parse_toml(decode(content, "a problem file is TOML"))


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a text, whatever its line ends, dashes, quotes and spaces."""
    pieces = _VERBATIM.split(re.sub(r"\r*\n|\r+", "\n", text.rstrip("\x1a")))
    pieces[::2] = [piece.translate(_TYPOGRAPHY) for piece in pieces[::2]]
    text = "".join(pieces)
    # tomllib's work grows with the square of a dotted key's length.
    if re.search(r"(?:\.[^.,=\n]*+){16}", _VERBATIM.sub("", text)):
        raise InputError("a key has more dotted parts than any problem file needs")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_advice(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError("not valid TOML: a value is far too long or too deeply nested") from None


def decode(content: bytes, expected: str) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or a Windows code page. `expected` ends the refusal."""
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # The wrong code page garbles comments; anywhere else it ends in an unknown name or file.
        text = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"this is not a text file, or it is cut short; {expected}")
    return text


def _advice(text: str, message: str) -> str:
    """The line that tomllib's message names, after a likely cause."""
    place = re.search(r"at line (\d+), column \d+\)$", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    code = line[:200].partition("#")[0]
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, code)]
    if message.startswith("Cannot"):
        hints = ["give each table and each key once"]
    return (f"; {hints[0]}" if hints else "") + f"\n    {shown(line.strip())}"
