"""Checks that two walls are continuous and stay apart, except perhaps at the two ends."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.curves import ROUNDING
from ..formulas.graph import Node, apply, constant, ordered, substitute, variable
from ..formulas.program import Program, evaluate
from .jumps import find_interfaces
from .limits import SAMPLES, STRETCH

_ZOOM = 64  # points across a dip of the gap, and the number of the narrowest that are followed
_CLOSED = 1e-5  # of the widest gap: what a root of a rounding error leaves, as in √sin(πx)
_LINES = 9  # of constant η along which z's walls are checked closely, as y's are


def defined_at_ends(wall: Node, bind: Callable[[Node], Node], x0: float, x1: float) -> Node:
    """The wall, kept off its ends if rounding leaves it no value there, as in √(1 − x²)."""
    if bind(wall).variables != {"x"} or np.isfinite(evaluate(bind(wall), x=[x0, x1])).all():
        return wall
    inset = 4 * np.spacing(max(abs(x0), abs(x1)))
    clipped = apply("min", apply("max", variable("x"), x0 + inset), x1 - inset)
    inner = substitute(wall, {"x": clipped})
    near, far = (evaluate(bind(inner), x=[x0 + k * inset, x1 - k * inset]) for k in (0, 10))
    size = np.abs(evaluate(bind(inner), x=np.linspace(x0, x1, 65)[1:-1])).max()
    return inner if (np.abs(near - far) <= _CLOSED * size).all() else wall


def closed_ends(gap: Node, x0: float, x1: float) -> Array:
    """For each of the two ends, whether a gap in x and eta vanishes all across it."""
    x, eta = np.linspace(x0, x1, 257)[:, None], np.linspace(0, 1, _LINES)
    values = evaluate(gap, x=x, eta=eta).max(axis=1)
    # A gap that is small but steady is a thin end; one that is closing still falls steeply.
    inset = ROUNDING * max(abs(x0), abs(x1), x1 - x0) * np.array([[1], [-1]])
    inside = evaluate(gap, x=x[[0, -1]] + inset, eta=eta).max(axis=1)
    ends, widest = values[[0, -1]], values.max()
    return (ends <= ROUNDING * widest) | ((ends <= _CLOSED * widest) & (inside > 2 * ends))


def check_y_walls(lower: Node, upper: Node, x0: float, x1: float) -> None:
    """Refuse walls y₀(x), y₁(x) that bound no domain."""
    x = np.linspace(x0, x1, SAMPLES[0] if lower.variables | upper.variables else 2)
    _Gap(lower, upper, "y").check(x)
    _check_continuity(lower, upper, "y", np.array([x, 0 * x])[:, :, None])


def check_z_walls(lower: Node, upper: Node, y: Node, x0: float, x1: float) -> None:
    """Refuse walls z₀(x, y), z₁(x, y) that bound no domain. `y` is a formula in x and eta."""
    if lower.is_constant and upper.is_constant:
        return _Gap(lower, upper, "z").check(np.array([x0, x1]))
    x, eta = np.linspace(x0, x1, 513), np.linspace(0, 1, 257)
    grid = np.array(np.broadcast_arrays(x[:, None], evaluate(y, x=x[:, None], eta=eta)))
    gaps = evaluate(upper - lower, x=grid[0], y=grid[1])
    narrowest = np.nan_to_num(gaps[1:-1], nan=-np.inf).min(axis=0).argmin()
    depends = lower.variables | upper.variables
    for share in [eta[narrowest], *np.linspace(0, 1, _LINES)][: None if "y" in depends else 1]:
        line = substitute(y, {"eta": constant(share)})
        low, high = (substitute(wall, {"y": line}) for wall in (lower, upper))
        _Gap(low, high, "z", line if "y" in depends else None).check(
            np.linspace(x0, x1, SAMPLES[0])
        )
    _check_continuity(lower, upper, "z", grid[:, ::4, ::2])


class _Gap:
    """The room between two walls that are formulas in x. `y` places z's walls in messages."""

    def __init__(self, lower: Node, upper: Node, axis: str, y: Node | None = None) -> None:
        self._walls, self._axis, self._y = (lower, upper), axis, y
        self._widest, self._open = 0.0, (-np.inf, np.inf)  # where the walls must stay apart

    def check(self, x: Array) -> None:
        """Sample the gap, then close in on its narrowest dips, which may just touch zero."""
        lower, upper = self._walls
        gap, tip = evaluate(upper - lower, x=x), STRETCH * (x[-1] - x[0])
        if np.isfinite(gap).all() and gap.max() > 0 and len(x) > 2:
            meet = gap[[0, -1]] <= _CLOSED * gap.max()
            self._open = (x[0] + tip if meet[0] else -np.inf, x[-1] - tip if meet[1] else np.inf)
            self._widest = gap.max()
            if not gap[1:-1].all():  # walls that coincide along a stretch are no tip
                self._open = (x[0] + STRETCH * tip, x[-1] - STRETCH * tip)
        self._measure(x)
        if lower.is_constant and upper.is_constant:
            return
        self._measure(_tips([lower, upper], x[::32]))
        padded = np.pad(gap, 1, constant_values=np.inf)
        dips = np.flatnonzero((gap < padded[:-2]) & (gap <= padded[2:]))
        centres, reach = x[dips[np.argsort(gap[dips])[:_ZOOM]]], x[1] - x[0]
        while reach > ROUNDING * (x[1] - x[0]):
            offsets = reach * np.linspace(-1, 1, _ZOOM + 1)
            near = np.clip(centres[:, None] + offsets, x[0], x[-1])
            narrowest = self._measure(near).argmin(axis=1)
            centres, reach = near[np.arange(len(near)), narrowest], 2 * reach / _ZOOM

    def _measure(self, x: Array) -> Array:
        low, high = (evaluate(wall, x=x) for wall in self._walls)
        gap, axis = high - low, self._axis
        lost = ROUNDING * np.maximum(np.maximum(np.abs(low), np.abs(high)), self._widest)
        at_tip = (x < self._open[0]) | (x > self._open[1])
        narrow = np.where(at_tip, gap < -lost, gap <= lost)
        for bad, fault in (
            (~np.isfinite(gap), "a wall has no finite value"),
            (narrow, "the domain is empty, or its walls touch or cross,"),
        ):
            if bad.any():
                place = f"x = {x[bad][0]:.6g}"
                if self._y is not None:
                    place += f", y = {evaluate(self._y, x=x[bad][0]):.6g}"
                raise InputError(
                    f"{fault} at {place}, where {axis}0 = {low[bad][0]:.6g} and "
                    f"{axis}1 = {high[bad][0]:.6g}; it needs {axis}0 < {axis}1 between the ends"
                )
        return gap


def _tips(walls: list[Node], x: Array) -> Array:
    """Where something squared or in `abs` changes sign, and the rows of tables in x.

    Those are the centres of notches of any width.
    """
    nodes = ordered(walls)
    bases = [node.arguments[0] for node in nodes if node.operation in ("square", "abs")]
    values = np.reshape(Program(bases)({"x": x}), (len(bases), len(x)))
    base, cell = np.nonzero(np.sign(values[:, :-1]) * np.sign(values[:, 1:]) < 0)
    before, after = values[base, cell], values[base, cell + 1]
    tips = x[cell] + np.diff(x)[cell] * before / (before - after)
    rows = [node.value.breaks for node in nodes if node.operation == "table"]
    return np.concatenate([tips[np.isfinite(tips)][: SAMPLES[0]], *rows]).clip(x[0], x[-1])


def _check_continuity(lower: Node, upper: Node, axis: str, grid: Array) -> None:
    interfaces = find_interfaces([lower, upper], grid)
    widest = evaluate(upper - lower, x=grid[0], y=grid[1]).max()
    for name, wall in ((f"{axis}0", lower), (f"{axis}1", upper)):
        if (point := interfaces.first(interfaces.jump(wall), widest)) is not None:
            place = f"x = {point[0]:.6g}" + f", y = {point[1]:.6g}" * ("y" in wall.variables)
            raise InputError(
                f"the wall {name} jumps at {place}; walls must be continuous, "
                "so give the step a slope, for instance with tanh"
            )
