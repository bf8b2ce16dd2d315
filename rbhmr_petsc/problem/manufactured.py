"""The source for which a given function solves the equation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.derivatives import derivative
from ..formulas.graph import Node, ordered, substitute, variable
from ..formulas.program import evaluate
from .geometry import REFERENCE_AXES, Geometry
from .jumps import find_interfaces, sample
from .language.namespace import check_size
from .language.reader import Reader
from .limits import SAMPLES
from .outline import fractions
from .values import point_text


def derived_source(exact: Node, flux: Sequence[Node], reaction: Node, reader: Reader) -> Node:
    """s = −div a + c at p = exact.

    Coefficients may jump, as between layers, if p and a·n do not. A jump of either needs a
    source concentrated on a line, which no formula gives.
    """
    axes, domain, bind = reader.axes, reader.geometry, reader.bind
    state = {"p": exact}
    for axis in axes:
        state[f"p_{axis}"] = derivative(exact, axis)
        check_size(*bind(state).values())
    flux = [substitute(component, state) for component in flux]
    check_size(*bind(flux))
    if fields := sorted({name for each in bind(flux) for name in each.variables}.difference(axes)):
        raise InputError(f"the flux depends on {fields[0]}, which has no derivative")
    with np.errstate(all="ignore"):
        _check_continuity(bind(exact), bind(flux), _inner_grid(domain))
    source = substitute(reaction, state)
    for axis, component in zip(axes, flux, strict=True):
        source = source - derivative(component, axis)
        if domain.axisymmetric not in (None, axis):  # the radial part of div in a cylinder
            source = source - component / variable(axis)
    parts = ordered(bind([*flux, source]))
    if not all(np.isfinite(part.value) for part in parts if part.is_constant):
        raise InputError("the flux or the reaction has no finite value there")
    return source


def _inner_grid(domain: Geometry) -> Array:
    """Points just inside the sides, where a change of branch is harmless."""
    shares = np.ix_(*[fractions(SAMPLES[domain.dimension - 1])] * domain.dimension)
    places = domain.x0 + (domain.x1 - domain.x0) * shares[0], *shares[1:]
    named = dict(zip(REFERENCE_AXES, places, strict=False))
    return np.array([evaluate(each, **named) for each in domain.coordinates.values()])


def _check_continuity(exact: Node, flux: Sequence[Node], grid: Array) -> None:
    interfaces = find_interfaces([exact, *flux], grid)
    if not interfaces.normal.size:
        return
    values, sizes = sample(exact, grid), np.hypot.reduce([sample(each, grid) for each in flux])
    across = (interfaces.normal * [interfaces.jump(each) for each in flux]).sum(axis=0)
    for what, jump, scale in (
        ("'exact'", interfaces.jump(exact), values - np.nanmedian(values)),
        ("the normal flux", across, sizes),
    ):
        point = interfaces.first(jump, np.abs(scale[np.isfinite(scale)]).max(initial=0))
        if point is not None:
            raise InputError(f"{what} jumps at {point_text(point)}")
