"""The source for which a given function solves the equation."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.derivatives import derivative
from ..formulas.graph import Node, ordered, substitute
from ..formulas.program import evaluate
from .geometry import Geometry
from .jumps import find_interfaces, sample
from .namespace import check_size

# Just inside the sides, where a change of branch is harmless, and uneven, to miss round numbers.
_FRACTIONS = np.linspace(1e-9, 1 - 1e-9, 129) ** 1.01


def derived_source(exact: Node, flux: tuple[Node, Node], reaction: Node, domain: Geometry) -> Node:
    """s = −div a + c at p = exact.

    Coefficients may jump, as between layers, if p and a·n do not. A jump of either needs a
    source concentrated on a line, which no formula gives.
    """
    state = {"p": exact}
    for axis in "xy":
        state[f"p_{axis}"] = derivative(exact, axis)
        check_size(*state.values())
    a_x, a_y = (substitute(component, state) for component in flux)
    check_size(a_x, a_y)
    if fields := sorted((a_x.variables | a_y.variables) - {"x", "y"}):
        raise InputError(f"the flux depends on {fields[0]}, which has no derivative")
    with np.errstate(all="ignore"):
        _check_continuity(exact, a_x, a_y, _inner_grid(domain))
    source = substitute(reaction, state) - derivative(a_x, "x") - derivative(a_y, "y")
    parts = ordered([a_x, a_y, source])
    if not all(np.isfinite(part.value) for part in parts if part.is_constant):
        raise InputError("the flux or the reaction has no finite value there")
    return source


def _inner_grid(domain: Geometry) -> Array:
    x = domain.x0 + (domain.x1 - domain.x0) * _FRACTIONS[:, None]
    return np.array(np.broadcast_arrays(x, evaluate(domain.y, x=x, eta=_FRACTIONS)))


def _check_continuity(exact: Node, a_x: Node, a_y: Node, grid: Array) -> None:
    interfaces = find_interfaces([exact, a_x, a_y], grid)
    n_x, n_y = interfaces.normal
    if not n_x.size:
        return
    values, flux = sample(exact, grid), np.hypot(sample(a_x, grid), sample(a_y, grid))
    for what, jump, sizes in (
        ("'exact'", interfaces.jump(exact), values - np.nanmedian(values)),
        ("the normal flux", n_x * interfaces.jump(a_x) + n_y * interfaces.jump(a_y), flux),
    ):
        point = interfaces.first(jump, np.abs(sizes[np.isfinite(sizes)]).max(initial=0))
        if point is not None:
            raise InputError(f"{what} jumps at (x, y) = ({point[0]:.6g}, {point[1]:.6g})")
