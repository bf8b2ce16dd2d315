"""The built-in problems. Listing them imports nothing heavy."""

from importlib.resources import files

from ..errors import InputError
from .values import shown, suggestion

_FOLDER = files(__package__) / "examples"


def names() -> list[str]:
    """All built-in names, sorted."""
    found = (entry.name for entry in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in found if name.endswith(".toml"))


def text(name: str) -> str:
    """The problem file of that name."""
    if name not in names():
        raise InputError(f"there is no built-in problem {shown(name)}; {suggestion(name, names())}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def description(name: str) -> str:
    """The comment on the file's first line."""
    return text(name).partition("\n")[0].lstrip("# ")
