"""Evaluation of formulas on NumPy arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .graph import OPERATIONS, Node, ordered

# At a cusp such as |∇p|·∇p the chain rule meets 0·∞ or 0/0, where the true limit is 0.
_ABSORBING = {
    np.multiply: lambda left, right: np.where((left == 0) | (right == 0), 0.0, left * right),
    np.divide: lambda left, right: np.where(left == 0, 0.0, left / right),
}


class Program:
    """Several formulas, evaluated together so that what they share is computed once.

    Inputs broadcast: a part that depends on x alone costs one value for each x. A result
    has the shape of the inputs that it depends on, and may be an input itself or a scalar.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = ordered(outputs)
        slot = {node: index for index, node in enumerate(nodes)}
        last_reader = {argument: node for node in nodes for argument in node.arguments}
        self.variables = frozenset().union(*(output.variables for output in outputs))
        self._outputs = [slot[output] for output in outputs]
        self._start = [np.float64(node.value) if node.is_constant else None for node in nodes]
        self._inputs = [(slot[node], node.value) for node in nodes if node.operation == "variable"]
        self._steps = []
        for node in nodes:
            if not node.arguments:
                continue
            function = OPERATIONS.get(node.operation, node.value)  # data and tables are their own
            finished = [
                argument
                for argument in dict.fromkeys(node.arguments)
                if last_reader[argument] is node and argument.arguments and argument not in outputs
            ]
            # Overwriting a finished temporary keeps the working set in cache.
            reusable = [
                slot[argument]
                for argument in finished
                if isinstance(function, np.ufunc)
                and argument.operation != "data"
                and argument.variables == node.variables
            ]
            self._steps.append(
                (
                    slot[node],
                    function,
                    [slot[argument] for argument in node.arguments],
                    reusable[0] if reusable else None,
                    [slot[argument] for argument in finished],
                )
            )

    def __call__(self, inputs: Mapping[str, Any], zero_absorbs: bool = False) -> list[Any]:
        """The value of each formula. With `zero_absorbs`, 0·∞ and 0/0 are 0."""
        values: list[Any] = self._start.copy()
        for index, name in self._inputs:
            values[index] = np.asarray(inputs[name], dtype=float)
        with np.errstate(all="ignore"):
            for index, function, arguments, reusable, finished in self._steps:
                operands = [values[argument] for argument in arguments]
                if zero_absorbs and isinstance(function, np.ufunc):
                    values[index] = _ABSORBING.get(function, function)(*operands)
                elif reusable is not None and values[reusable].ndim:
                    values[index] = function(*operands, out=values[reusable])
                else:
                    values[index] = function(*operands)
                for argument in finished:
                    values[argument] = None
        return [values[index] for index in self._outputs]


def evaluate(formula: Node, **inputs: Any) -> Any:
    """One formula, as a new array of the shape to which all the inputs broadcast."""
    shape = np.broadcast_shapes(*(np.shape(value) for value in inputs.values()))
    return np.array(np.broadcast_to(Program([formula])(inputs)[0], shape), dtype=float)
