"""The cut along x that shows most of a 3D solution."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...fem.spaces.triangles import TriangleSpace
from .. import ROUNDING
from ..result import Result
from .page import sampled

_NEARLY = 0.8  # of the most variation: a cut with as much is as good, and may be easier to read


def telling_cut(result: Result) -> tuple[tuple[Array, Array, Array], str, str]:
    """(x, y or z, p) on a surface of constant η or ζ, its axis and its title.

    Of the surfaces across which p varies nearly most, it is a plane, wide and central one.
    """
    along = result.expansion.spaces[0]
    levels, steps = np.linspace(0.05, 0.95, 19), np.linspace(0.02, 0.98, 17)
    candidates = np.array([np.meshgrid(levels, steps, indexing="ij")] * 2)
    candidates[1] = candidates[1, ::-1].copy()
    trial = _masked(result, np.linspace(0, 1, 41), candidates[:, 0], candidates[:, 1])
    inside = np.ma.masked_invalid(trial)
    widths = inside[..., 0].count(axis=2)
    variation = widths * inside.var(axis=2).mean(axis=2).filled(0)
    noise = (ROUNDING * np.abs(inside).max()) ** 2
    is_good = (variation >= _NEARLY * variation.max() - noise) & (widths > 0)
    is_bent = _bent_surfaces(result, levels)
    merits = np.broadcast_arrays(is_good, ~is_bent, widths, -np.abs(levels - 0.5), variation)
    best = np.lexsort([-each.ravel().astype(float) for each in reversed(merits)])[0]
    fixed, index = divmod(best, len(levels))
    fractions, across = sampled(along, 300), [np.linspace(0, 1, 161)] * 2
    across[fixed] = np.full(161, levels[index])
    x, *others = result.coordinates(result.x_at(fractions), *(each[:, None] for each in across))
    flat, name = others[fixed], "yz"[fixed]
    level = flat.mean() if abs(flat.mean()) > ROUNDING * np.ptp(others[1 - fixed]) else 0.0
    if is_bent[fixed, index]:
        where = f"{levels[index]:.0%} of the way across {name}"
    else:
        where = f"at {name} = {level:.3g}"
    return (x, others[1 - fixed], _masked(result, fractions, *across)), "zy"[fixed], f"cut {where}"


def _bent_surfaces(result: Result, levels: Array) -> Array:
    """Whether y varies at each of these η, and z at each ζ; shape (2, levels)."""
    x, steps = result.x_at(np.linspace(0, 1, 23))[:, None, None], np.linspace(0, 1, 7)[:, None]
    y, z = result.coordinates(x, levels, steps)[1], result.coordinates(x, steps, levels)[2]
    return np.array([np.ptp(each, axis=(0, 1)) > ROUNDING * np.ptp(each) for each in (y, z)])


def _masked(result: Result, fractions: Array, eta: Array, zeta: Array) -> Array:
    """p with x along the last axis, and NaN outside the section."""
    p, (along, section) = result.expansion, result.expansion.spaces
    values = section.probe(p.y, [eta, zeta]) @ along.probe(p.x, [fractions]).T
    if isinstance(section, TriangleSpace):
        values[~section.contains([eta, zeta])] = np.nan
    return values
