"""An expression's text as a formula.

Python's parser supplies the grammar, but sees only operators and a stand-in for each value.
So its keywords are free as names, and nothing a user wrote is ever compiled.
"""

from __future__ import annotations

import ast
import math
from bisect import bisect_right
from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

from ...errors import InputError, shown
from ...formulas.curves import Curve
from ...formulas.graph import ZERO, Node, apply, constant, table
from ...formulas.parameters import Parameters
from ..limits import MAX_ENTRIES
from ..values import DECIMAL_COMMA, suggestion
from . import vocabulary as language
from .tokens import Token, in_digits, refusal, split

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}
_RELATIONS = {ast.Lt: "lt", ast.LtE: "le", ast.Eq: "eq", ast.NotEq: "ne"}
_MIRRORED = {ast.Gt: "lt", ast.GtE: "le"}
_HINTS = {"e": "write exp(1), or define it", "log10": "write log(a)/log(10)", "pow": "write a^b"}
_HINTS |= dict.fromkeys(("z", "p_z"), "a 3D problem has z = [z0, z1] or a section in [domain]")


class Scope(NamedTuple):
    """What the names in an expression mean."""

    values: Mapping[str, Node]
    curves: Mapping[str, Curve]
    dimension: int
    parameters: Parameters


class Expression:
    """Parsed text. `names` holds the tokens that need a value."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = split(text)
        following = [*(token.text for token in self.tokens[1:]), ""]
        self.names = [
            token
            for token, after in zip(self.tokens, following, strict=True)
            if token.kind == "name" and after != "("
        ]
        words = [token.text if token.kind == "sign" else "v" for token in self.tokens]
        self._offsets = [0, *accumulate(len(word) + 1 for word in words[:-1])]
        self._parts = self._flatten(self._parse(" ".join(words)))

    def refusal(self, token: Token, reason: str) -> InputError:
        """An error that points at a token."""
        return refusal(self.text, token.start, reason)

    def formula(self, scope: Scope) -> Node:
        """The graph, with each name replaced by its formula in `scope`."""
        nodes: dict[ast.AST, Node] = {}
        for part in reversed(self._parts):
            operands = [nodes[operand] for operand in _operands(part)]
            nodes[part] = self._combine(part, operands, scope)
            node = scope.parameters.bind(nodes[part])
            if node.is_constant and not math.isfinite(node.value):
                fault = "not a real number" if math.isnan(node.value) else "infinite or too large"
                raise self._refuse(part, f"the part that starts here is {fault}")
        return nodes[self._parts[0]]

    def _parse(self, source: str) -> ast.expr:
        try:
            return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):  # how Python's parser reports a full stack
            raise self._too_deep() from None

    def _flatten(self, root: ast.expr) -> list[ast.expr]:
        """All parts of the tree, each before its operands."""
        parts, level = [], [root]
        for _ in range(MAX_ENTRIES + 1):
            parts += level
            level = [operand for part in level for operand in _operands(part)]
            if not level:
                return parts
        raise self._too_deep()

    def _too_deep(self) -> InputError:
        return InputError(
            f"the expression chains more operations than the limit of {MAX_ENTRIES:,}; "
            "name parts of it in [define]"
        )

    def _combine(self, part: ast.expr, operands: list[Node], scope: Scope) -> Node:
        match part:
            case ast.Name():
                return self._value(self.tokens[self._index(part.col_offset)], scope)
            case ast.BinOp(op=ast.Div()) if scope.parameters.bind(operands[1]) is ZERO:
                raise self._refuse(part.right, "this divisor is zero")
            case ast.BinOp():
                return apply(_ARITHMETIC[type(part.op)], *operands)
            case ast.UnaryOp(op=ast.Not()):
                return language.negation(operands[0])
            case ast.UnaryOp():
                return -operands[0] if isinstance(part.op, ast.USub) else operands[0]
            case ast.BoolOp():
                join = language.all_of if isinstance(part.op, ast.And) else language.any_of
                return join(operands)
            case ast.Compare():
                return language.all_of(list(map(_relation, part.ops, operands, operands[1:])))
            case ast.Call():
                return self._call(part, operands, scope)
        raise AssertionError(f"the checked tokens cannot form a {type(part).__name__}")

    def _value(self, token: Token, scope: Scope) -> Node:
        name = token.text
        if token.kind == "number":
            return constant(float(name))
        if name in scope.values:
            return scope.values[name]
        if name in scope.curves:
            raise self.refusal(token, f"'{name}' is a table; write {name}(p), or {name}(a)")
        if name in (functions := language.functions(scope.dimension)):
            raise self.refusal(token, f"'{name}' is a function; write {functions[name][2]}")
        hint = _HINTS.get(name) or suggestion(name, scope.values)
        raise self.refusal(token, f"unknown name {shown(name)}, not in [define]; {hint}")

    def _call(self, part: ast.Call, arguments: list[Node], scope: Scope) -> Node:
        written = self.tokens[self._index(part.col_offset)].text
        name = "log" if written.lower() == "ln" else written.lower()
        functions = language.functions(scope.dimension)
        if written in scope.values:
            raise self._refuse(part, f"{shown(written)} is no function; write * for a product")
        if written in scope.curves:
            self._check_arguments(part, 1, 1, f"{written}(a)")
            return table(scope.curves[written], arguments[0])
        if name not in functions:
            hint = _HINTS.get(name) or suggestion(name, [*scope.curves, *functions])
            raise self._refuse(part, f"unknown function {shown(written)}; {hint}")
        self._check_arguments(part, *functions[name])
        return language.call(name, arguments)

    def _check_arguments(self, part: ast.Call, least: int, most: float, usage: str) -> None:
        count = len(part.args)
        commas = [self._comma_before(argument) for argument in part.args[1:]]
        doubtful = [comma for comma in commas if in_digits(self.text, comma)]
        spaced = any(self.text[comma.start + 1].isspace() for comma in commas)
        # max(p, 0,5) has a valid count, but its spacing says that 0.5 is meant.
        if doubtful and count > least and (count > most or spaced):
            reason = f"{DECIMAL_COMMA}; put a space after a comma between arguments of {usage}"
            raise self.refusal(doubtful[0], reason)
        if not least <= count <= most:
            raise self._refuse(part, f"wrong number of arguments ({count}); write {usage}")

    def _comma_before(self, argument: ast.expr) -> Token:
        index = self._index(argument.col_offset)
        while self.tokens[index].text != ",":
            index -= 1
        return self.tokens[index]

    def _index(self, offset: int) -> int:
        return bisect_right(self._offsets, offset) - 1

    def _refuse(self, part: ast.expr, reason: str) -> InputError:
        return self.refusal(self.tokens[self._index(part.col_offset)], reason)


def _operands(part: ast.expr) -> list[ast.expr]:
    if isinstance(part, ast.Call):
        return part.args
    return [child for child in ast.iter_child_nodes(part) if isinstance(child, ast.expr)]


def _relation(sign: Any, left: Node, right: Node) -> Node:
    if type(sign) in _MIRRORED:
        return apply(_MIRRORED[type(sign)], right, left)
    return apply(_RELATIONS[type(sign)], left, right)
