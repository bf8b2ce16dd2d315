"""The names of a problem, and the limits on what can be built from them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ...errors import InputError, shown
from ...formulas.curves import Curve
from ...formulas.graph import ZERO, Node, constant, ordered, parameter, variable
from ...formulas.parameters import Parameters
from ..limits import MAX_ENTRIES, MAX_LENGTH, MAX_OPERATIONS, MAX_WRITTEN_OUT
from ..values import located, parse_number
from .expression import Expression, Scope
from .tokens import NAME, WORD_OPERATORS
from .vocabulary import FUNCTIONS, YIELDING, built_in

_RESERVED = {*FUNCTIONS, *WORD_OPERATORS, "π"}.difference(YIELDING)


def field_variable(name: str) -> str:
    """The variable that stands for a field until the domain is known."""
    return f"the field {name}"


def check_size(*formulas: Node) -> None:
    """Refuse formulas that would be slow to differentiate and to evaluate."""
    if len(ordered(formulas)) > MAX_OPERATIONS:
        raise InputError(
            f"the formula needs more operations than the limit of {MAX_OPERATIONS:,}; "
            "simplify it, or give tabulated data in [tables] or [fields]"
        )


class Namespace:
    """The built-in names, the fields and the definitions, each as a formula; and the tables.

    A definition that is a number, or is made of numbers alone, is one of the `parameters`.
    """

    def __init__(
        self,
        definitions: Mapping[str, Any],
        fields: Collection[str],
        curves: Mapping[str, Curve] | None = None,
        dimension: int = 2,
    ) -> None:
        self.curves = curves or {}
        self._scope = built_in(dimension)
        _check_names({"define": definitions, "fields": fields, "tables": self.curves}, self._scope)
        self._scope |= {name: variable(field_variable(name)) for name in fields}
        numbers: dict[str, float] = {}
        self.parameters = Parameters(numbers)
        self._meanings = Scope(self._scope, self.curves, dimension, self.parameters)
        self._written_out: dict[str, int] = {}
        self._tokens = 0
        expressions = {}
        for name, value in definitions.items():
            with located(f"[define] {name}"):
                if isinstance(value, str):
                    expressions[name] = self._parse(value)
                    self._scope[name] = ZERO  # until its turn, so that it can be suggested
                else:
                    numbers[name], self._scope[name] = _number(value), parameter(name)
        for name in _dependency_order(expressions):
            with located(f"[define] {name}"):
                length = self._length(expressions[name])
                formula = expressions[name].formula(self._meanings)
                if formula.is_constant:
                    numbers[name], formula = formula.value, parameter(name)
                self._scope[name] = formula
                self._written_out[name] = length if self._variables(formula) else 1

    def formula(self, value: Any, allowed: Collection[str], rule: str) -> Node:
        """A number or an expression in the `allowed` variables. `rule` says why just those."""
        if not isinstance(value, str):
            return constant(_number(value))
        expression = self._parse(value)
        self._length(expression)
        formula = expression.formula(self._meanings)
        bound = self.parameters.bind(formula)
        forbidden = bound.variables.difference(allowed)
        for token in expression.names if forbidden else ():
            if used := sorted(forbidden & self._variables(self._scope[token.text])):
                route = f" through '{token.text}'" if token.text in self._written_out else ""
                raise expression.refusal(token, f"this depends on {used[0]}{route}, but {rule}")
        check_size(bound)
        # Otherwise it is allowed only at these values, which make a term vanish.
        return formula if formula.variables.issubset(allowed) else bound

    def _variables(self, formula: Node) -> frozenset[str]:
        return self.parameters.bind(formula).variables

    def _parse(self, text: str) -> Expression:
        expression = Expression(text)
        self._tokens += len(expression.tokens)
        if self._tokens > MAX_LENGTH:
            raise InputError(
                f"the problem's expressions pass the limit of {MAX_LENGTH:,} numbers, names and "
                "signs in all; give tabulated data in [tables] or [fields]"
            )
        return expression

    def _length(self, expression: Expression) -> int:
        length = sum(self._written_out.get(token.text, 1) for token in expression.tokens)
        if length > MAX_WRITTEN_OUT:
            raise InputError(
                "with its definitions written out, the expression is longer than the limit of "
                f"{MAX_WRITTEN_OUT:,} numbers, names and signs; use fewer levels of definitions"
            )
        return length


def _number(value: Any) -> float:
    if isinstance(value, bool | list | dict):
        raise InputError(f"give a number or an expression in quotes, not {shown(value)}")
    if callable(value):
        raise InputError(
            "only source, initial and Dirichlet data may be Python functions; "
            "give an expression, or put gridded values in the fields"
        )
    return parse_number(value, "the value")


def _check_names(tables: Mapping[str, Collection[str]], taken: Collection[str]) -> None:
    if sum(map(len, tables.values())) > MAX_ENTRIES:
        raise InputError(
            f"[define], [fields] and [tables] hold more names than the limit of {MAX_ENTRIES:,}"
        )
    homes: dict[str, str] = {}
    for table, names in tables.items():
        for name in names:
            with located(f"[{table}] {shown(name)}"):
                if name in _RESERVED or name in taken:
                    raise InputError("this name is built in; choose another")
                if not re.fullmatch(NAME, name):
                    raise InputError("a name has letters, digits and _, and no digit first")
                if homes.setdefault(name, table) != table:
                    raise InputError(f"this name is also in [{homes[name]}]; rename one of the two")


def _dependency_order(expressions: Mapping[str, Expression]) -> list[str]:
    needs = {
        name: [token.text for token in expression.names if token.text in expressions]
        for name, expression in expressions.items()
    }
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
    expression = expressions[cycle[0]]
    token = next(token for token in expression.names if token.text == cycle[1])
    path = " -> ".join(cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]])
    with located(f"[define] {cycle[0]}"):
        raise expression.refusal(token, f"the definitions form a cycle, {path}; break it")
