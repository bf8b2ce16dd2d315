"""The built-in problems. Listing them imports nothing heavy."""

import json
import re
from pathlib import Path

from ..errors import InputError, shown
from .values import suggestion

FOLDER = Path(__file__).parent / "examples"


def names() -> list[str]:
    """All built-in names, sorted."""
    found = (entry.name for entry in FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in found if name.endswith(".toml"))


def text(name: str) -> str:
    """The problem file of that name."""
    if name not in names():
        raise InputError(f"there is no built-in problem {shown(name)}; {suggestion(name, names())}")
    return (FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def portable_text(name: str) -> str:
    """The same with full paths to the files that it reads, so that a copy works in any folder."""

    def in_full(match: re.Match[str]) -> str:
        return "file = " + json.dumps(str(FOLDER / match[1]), ensure_ascii=False)

    return re.sub(r'\bfile = "(.+?)"', in_full, text(name))


def description(name: str) -> str:
    """The comment on the file's first line."""
    return text(name).partition("\n")[0].lstrip("# ")
