"""The words of an expression, each with its place in the text."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError
from ..limits import MAX_LENGTH, MAX_NESTING
from ..values import DECIMAL_COMMA, NUMBER, PLAIN

WORD_OPERATORS = ("and", "or", "not")

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻⁺", "0123456789-+")
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME}|√)|(?P<exponent>[⁻⁺]?[{_RAISED}]+)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),≤≥≠])|(?P<stray>\S)"
)
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "π": "pi", "√": "sqrt"}
_STRAY_HINTS = {
    "=": "compare with ==, <= or >=, and give names in [define]",
    "&": "write 'and'",
    "|": "write 'or', or abs(...)",
    ".": "a point belongs in a number only; there are no attributes",
    ";": "separate arguments with commas",
    **dict.fromkeys("!~", "write 'not'"),
    **dict.fromkeys("?:", "write where(condition, a, b)"),
    **dict.fromkeys("[]{}", "group with round brackets; there is no indexing"),
}


class Token(NamedTuple):
    """A `number`, a `name` or a `sign`, in its standard spelling."""

    kind: str
    text: str
    start: int


def refusal(text: str, start: int, reason: str) -> InputError:
    """An error that points at a character of an expression."""
    first, last = max(start - 50, 0), start + 30
    before = "..." * (first > 0) + text[first:start]
    line = before + text[start:last] + "..." * (last < len(text))
    line = "".join(letter if letter.isprintable() else " " for letter in line)
    return InputError(f"at character {start + 1}: {reason}\n    {line}\n    {' ' * len(before)}^")


def split(text: str) -> list[Token]:
    """The tokens of an expression. Its brackets match, and each operator has its values."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters")
    if raised_point := re.search(r"(?<![\w.])0[·⋅]\d", text):
        reason = "a raised dot is a product; for a decimal point write 0.5"
        raise refusal(text, raised_point.start() + 1, reason)
    tokens = []
    for match in _TOKEN.finditer(text.translate(PLAIN)):
        kind, word, start = str(match.lastgroup), match.group(), match.start()
        if kind == "stray":
            hint = _STRAY_HINTS.get(word, "use numbers, names, operators and functions only")
            raise refusal(text, start, f"{word!r} cannot stand here; {hint}")
        if kind == "exponent":
            tokens += [Token("sign", "**", start), Token("number", word.translate(_LOWERED), start)]
        else:
            kind = "sign" if word in WORD_OPERATORS else kind
            tokens.append(Token(kind, _SPELLINGS.get(word, word), start))
    if not tokens:
        raise InputError("the expression is empty; give a number or a formula")
    _check_brackets(text, tokens)
    _check_neighbours(text, tokens)
    return tokens


def _check_neighbours(text: str, tokens: list[Token]) -> None:
    """Values and operators must alternate. This names the cause where a parser would not."""
    enclosed = [Token("sign", "(", 0), *tokens, Token("sign", ")", len(text.rstrip()))]
    for left, right in pairwise(enclosed):
        has_value = left.kind != "sign" or left.text == ")"
        starts_value = right.kind != "sign" or right.text in ("(", "not")
        if has_value and starts_value and not (left.kind == "name" and right.text == "("):
            hint = "write * for a product, as in 2*x, and f(x) for a function"
            if right.text == "if":
                hint = "write a choice as where(condition, a, b)"
            between = f"between '{left.text[:30]}' and '{right.text[:30]}'"
            raise refusal(text, right.start, f"an operator is missing {between}; {hint}")
        if not (has_value or starts_value or right.text in ("+", "-")):
            raise refusal(text, right.start, "a number or a name is missing here")
        if right.text == "not" and left.text not in ("(", ",", *WORD_OPERATORS):
            raise refusal(text, right.start, "write (not ...) in brackets here")


def _check_brackets(text: str, tokens: list[Token]) -> None:
    opened: list[tuple[Token, bool]] = []  # each with whether it holds a function's arguments
    for index, token in enumerate(tokens):
        if token.text == "(":
            opened.append((token, index > 0 and tokens[index - 1].kind == "name"))
            if len(opened) > MAX_NESTING:
                reason = f"brackets nest deeper than the limit of {MAX_NESTING}"
                raise refusal(text, token.start, reason)
        elif token.text == ")":
            if not opened:
                raise refusal(text, token.start, "this bracket was never opened")
            opened.pop()
        elif token.text == "," and not (opened and opened[-1][1]):
            reason = "a comma only separates the arguments of a function"
            raise refusal(text, token.start, DECIMAL_COMMA if in_digits(text, token) else reason)
    if opened:
        raise refusal(text, opened[-1][0].start, "this bracket is never closed")


def in_digits(text: str, comma: Token) -> bool:
    """Whether a comma may be meant as a decimal mark."""
    before = re.search(r"(?<![\w.])\d+$", text[max(comma.start - 30, 0) : comma.start])
    return bool(before) and text[comma.start + 1 : comma.start + 2].isdigit()
