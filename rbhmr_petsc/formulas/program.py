"""Evaluation of formulas on NumPy arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .graph import ONE, OPERATIONS, Node, ordered
from .parameters import NO_PARAMETERS, Parameters

# glibc hands freed memory back to the system until it has once freed a larger block. Without
# this untouched one, every evaluation maps its temporaries anew, which can triple its time.
np.empty(2**21)

# At a cusp such as |∇p|·∇p the chain rule meets 0·∞ or 0/0, where the true limit is 0.
_ABSORBING: dict[Any, Callable[[Any, Any], Any]] = {
    np.multiply: lambda left, right: np.where((left == 0) | (right == 0), 0.0, left * right),
    np.divide: lambda left, right: np.where(left == 0, 0.0, left / right),
}


class _Step(NamedTuple):
    """values[result] = function(values[arguments]). No later step reads the `finished` ones."""

    result: int
    function: Callable[..., Any]
    arguments: list[int]
    finished: list[int]
    overwritten: int | None  # one of those, if it is sure to have the shape of the result


class _Code:
    """Formulas as steps on a list of values. Each part without variables is one value."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = ordered(outputs, attrgetter("variables"))
        read = [*(each for node in nodes for each in node.arguments), *outputs]
        self.numbers = [node for node in dict.fromkeys(read) if not node.variables]
        slot = {node: index for index, node in enumerate([*self.numbers, *nodes])}
        self.size = len(slot)
        self.variables = frozenset().union(*(output.variables for output in outputs))
        self.outputs = [slot[output] for output in outputs]
        self.inputs = [(slot[node], node.value) for node in nodes if node.operation == "variable"]
        self.steps: list[_Step] = []
        needed = set(outputs)
        for node in reversed(nodes):
            if not node.arguments:
                continue
            function = OPERATIONS.get(node.operation, node.value)  # data and tables are their own
            finished, overwritten = [], None
            for each in node.arguments:
                if each.arguments and each.variables and each not in needed:
                    needed.add(each)
                    finished.append(slot[each])
                    # Overwriting a finished temporary keeps the working set in cache.
                    if each.variables == node.variables and each.operation != "data":
                        overwritten = slot[each] if isinstance(function, np.ufunc) else None
            arguments = [slot[each] for each in node.arguments]
            self.steps.append(_Step(slot[node], function, arguments, finished, overwritten))
        self.steps.reverse()


class Program:
    """Several formulas, evaluated together so that what they share is computed once.

    Inputs broadcast: a part that depends on x alone costs one value for each x. A result
    has the shape of the inputs that it depends on, and may be an input itself or a scalar.
    Equal formulas give the same array. The same list of formulas is compiled only once,
    whatever the values of its `parameters`.
    """

    def __init__(self, outputs: Sequence[Node], parameters: Parameters = NO_PARAMETERS) -> None:
        # The newest formula keeps the code, which thus goes when the formulas do.
        kept = max(outputs, key=attrgetter("serial"), default=ONE).compiled
        key = tuple(output.serial for output in outputs)
        if key not in kept:
            kept[key] = _Code(outputs)
        self._code: _Code = kept[key]
        self.variables = self._code.variables
        self._start: list[Any] = [np.float64(n.value) for n in parameters.bind(self._code.numbers)]
        self._start += [None] * (self._code.size - len(self._start))

    def __call__(self, inputs: Mapping[str, Any], zero_absorbs: bool = False) -> list[Any]:
        """The value of each formula. With `zero_absorbs`, 0·∞ and 0/0 are 0."""
        code, values = self._code, self._start.copy()
        for index, name in code.inputs:
            values[index] = np.asarray(inputs[name], dtype=float)
        if code.steps:
            _run(code.steps, values, zero_absorbs)
        return [values[index] for index in code.outputs]


def _run(steps: Sequence[_Step], values: list[Any], zero_absorbs: bool) -> None:
    value = values.__getitem__
    with np.errstate(all="ignore"):
        for result, function, arguments, finished, overwritten in steps:
            if zero_absorbs and isinstance(function, np.ufunc):
                values[result] = _ABSORBING.get(function, function)(*map(value, arguments))
            elif overwritten is not None and values[overwritten].ndim:
                values[result] = function(*map(value, arguments), out=values[overwritten])
            else:
                values[result] = function(*map(value, arguments))
            for index in finished:
                values[index] = None


def evaluate(formula: Node, **inputs: Any) -> Any:
    """One formula, as a new array of the shape to which all the inputs broadcast."""
    return np.full(np.broadcast(*inputs.values()).shape, Program([formula])(inputs)[0], float)
