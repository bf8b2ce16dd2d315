"""The [domain] table as a geometry, checked to be one piece between continuous walls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.graph import Node, ordered
from ..formulas.program import Program, evaluate
from .geometry import Geometry
from .jumps import find_interfaces
from .namespace import Namespace
from .values import DECIMAL_COMMA, as_pair, located, shown

_SAMPLES = 8193
_RESOLVED = 1e-12  # a gap this small beside its coordinates is lost to rounding


def read_domain(table: Mapping[str, Any], names: Namespace) -> Geometry:
    """The geometry that the keys x and y state."""
    with located("[domain] x"):
        rule = "the ends of the domain are constants"
        x0, x1 = (names.formula(end, (), rule).value for end in _ends(table, "x"))
        if not _RESOLVED * max(abs(x0), abs(x1)) < x1 - x0 < np.inf:
            raise InputError(f"the domain from {x0:.15g} to {x1:.15g} is empty; it needs x0 < x1")
    with located("[domain] y"), np.errstate(all="ignore"):
        rule = "a wall may depend on x alone"
        lower, upper = (names.formula(wall, ("x",), rule) for wall in _ends(table, "y"))
        x = np.linspace(x0, x1, _SAMPLES if lower.variables | upper.variables else 2)
        _check_gap(lower, upper, x)
        _check_continuity(lower, upper, x)
    return Geometry.between(x0, x1, lower, upper)


def _ends(table: Mapping[str, Any], axis: str) -> list[Any]:
    form = f"{axis} = [{axis}0, {axis}1]"
    if axis not in table:
        raise InputError(f"this key is missing; give {form}")
    value = table[axis]
    if (pair := as_pair(value)) is None:
        hint = f"; {DECIMAL_COMMA}" if isinstance(value, list) and len(value) > 2 else ""
        raise InputError(f"give two values, {form}, not {shown(value)}{hint}")
    return pair


def _check_gap(lower: Node, upper: Node, x: Array) -> None:
    """Sample the gap, then close in on its narrowest dips, which may just touch zero."""
    gap = _gap(lower, upper, x, 0)
    widest = gap.max()
    _gap(lower, upper, _tips([lower, upper], x[::32]), widest)
    padded = np.pad(gap, 1, constant_values=np.inf)
    dips = np.flatnonzero((gap < padded[:-2]) & (gap <= padded[2:]))
    centres, reach = x[dips[np.argsort(gap[dips])[:64]]], x[1] - x[0]
    for _ in range(8):
        near = np.clip(centres[:, None] + reach * np.linspace(-1, 1, 65), x[0], x[-1])
        narrowest = _gap(lower, upper, near, widest).argmin(axis=1)
        centres, reach = near[np.arange(len(near)), narrowest], reach / 32


def _tips(walls: list[Node], x: Array) -> Array:
    """Where something squared or in `abs` changes sign: the centre of a notch of any width."""
    bases = [node.arguments[0] for node in ordered(walls) if node.operation in ("square", "abs")]
    values = np.reshape(Program(bases)({"x": x}), (len(bases), len(x)))
    base, cell = np.nonzero(np.sign(values[:, :-1]) * np.sign(values[:, 1:]) < 0)
    before, after = values[base, cell], values[base, cell + 1]
    tips = x[cell] + np.diff(x)[cell] * before / (before - after)
    return tips[np.isfinite(tips)][:_SAMPLES]


def _gap(lower: Node, upper: Node, x: Array, widest: float) -> Array:
    y0, y1 = evaluate(lower, x=x), evaluate(upper, x=x)
    gap = y1 - y0
    scale = np.maximum(np.maximum(np.abs(y0), np.abs(y1)), widest)
    for bad, fault in (
        (~np.isfinite(gap), "a wall has no finite value"),
        (gap <= _RESOLVED * scale, "the domain is empty, or its walls touch or cross,"),
    ):
        if bad.any():
            raise InputError(
                f"{fault} at x = {x[bad][0]:.6g}, where y0 = {y0[bad][0]:.6g} and "
                f"y1 = {y1[bad][0]:.6g}; it needs y0 < y1 for every x"
            )
    return gap


def _check_continuity(lower: Node, upper: Node, x: Array) -> None:
    interfaces = find_interfaces([lower, upper], np.array([x, 0 * x])[:, :, None])
    widest = evaluate(upper - lower, x=x).max()
    for name, wall in (("y0", lower), ("y1", upper)):
        if (point := interfaces.first(interfaces.jump(wall), widest)) is not None:
            raise InputError(
                f"the wall {name} jumps at x = {point[0]:.6g}; walls must be continuous, "
                "so give the step a slope, for instance with tanh"
            )
