"""The partial derivatives of each operation, from SymPy.

Importing SymPy takes longer than most solves, so the command line reads its answers from
rules.json. `python -m rbhmr_petsc.formulas.rules` writes that file again.
"""

from __future__ import annotations

import json
from functools import reduce
from pathlib import Path
from typing import Any

from .graph import COMPARISONS, OPERATIONS, Node, apply, constant, from_steps, to_steps, variable

SLOTS = ("first", "second")
SMOOTH = [name for name in OPERATIONS if name not in (*COMPARISONS, "where", "abs", "min", "max")]
_FILE = Path(__file__).with_name("rules.json")
_known: dict[str, tuple[Node, ...]] = {}


def partials(operation: str) -> tuple[Node, ...]:
    """The derivatives of one of `SMOOTH` by each of its arguments, as formulas in the `SLOTS`."""
    if operation not in _known:
        _known[operation] = derived(operation)
    return _known[operation]


def use_stored() -> None:
    """From now on, call SymPy only for an operation that the file lacks."""
    _known.update(stored())


def stored() -> dict[str, tuple[Node, ...]]:
    """The file's rules, by operation."""
    rules = json.loads(_FILE.read_text(encoding="utf-8"))
    return {name: tuple(map(from_steps, steps)) for name, steps in rules.items()}


def derived(operation: str) -> tuple[Node, ...]:
    """SymPy's rule."""
    import sympy

    first, second = sympy.symbols(SLOTS)
    algebraic = {
        "add": first + second,
        "sub": first - second,
        "mul": first * second,
        "div": first / second,
        "pow": first**second,
        "neg": -first,
        "square": first**2,
    }
    formula = algebraic[operation] if operation in algebraic else getattr(sympy, operation)(first)
    slopes = [formula.diff(slot) for slot in (first, second)]
    if operation == "pow":  # b a^b / a is undefined at a = 0; b a^(b-1) is not
        slopes[0] = sympy.powsimp(slopes[0])
    return tuple(_from_sympy(slope) for slope in slopes)


def _from_sympy(formula: Any) -> Node:
    if formula.is_number:
        return constant(float(formula))
    if formula.is_Symbol:
        return variable(formula.name)
    arguments = [_from_sympy(argument) for argument in formula.args]
    operation = formula.func.__name__.lower()
    if operation in ("add", "mul"):
        return reduce(lambda left, right: apply(operation, left, right), arguments)
    return apply(operation, *arguments)


if __name__ == "__main__":
    lines = [f' "{name}": {json.dumps([*map(to_steps, derived(name))])}' for name in SMOOTH]
    _FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
