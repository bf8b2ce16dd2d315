"""The cut along x that shows most of a 3D solution."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...fem.spaces.triangles import TriangleSpace
from ..result import Result
from .plane import sampled

_LENGTHWISE = 0.02  # the weight of variation along x, which the body's slices show already
_TIE_BREAK = 1e-6  # of the best score, for each point in the domain: a constant gets a wide cut
# Prefer the middle and a vertical cut a little, and a plane cut much.
_OFF_CENTRE, _HORIZONTAL, _BENT = 0.1, 0.9, 0.5
_ROUNDING = 1e-9  # of a coordinate's range


def telling_cut(result: Result) -> tuple[tuple[Array, Array, Array], str, str]:
    """(x, y or z, p) on the surface of constant η or ζ that shows most, its axis and its title."""
    along = result.expansion.spaces[0]
    levels, steps = np.linspace(0.05, 0.95, 19), np.linspace(0.02, 0.98, 17)
    candidates = np.array([np.meshgrid(levels, steps, indexing="ij")] * 2)
    candidates[1] = candidates[1, ::-1].copy()
    trial = _masked(result, np.linspace(0, 1, 41), candidates[:, 0], candidates[:, 1])
    scores = _variation(trial, (2,)) + _LENGTHWISE * _variation(trial, (2, 3))
    scores = scores + _TIE_BREAK * (scores.max() or 1.0) * np.isfinite(trial).sum(axis=(2, 3))
    scores *= (1 - _OFF_CENTRE * np.abs(levels - 0.5)) * [[1.0], [_HORIZONTAL]]
    is_bent = _bent_surfaces(result, levels)
    scores[is_bent] *= _BENT
    fixed, index = np.unravel_index(scores.argmax(), scores.shape)
    fractions, across = sampled(along, 300), [np.linspace(0, 1, 161)] * 2
    across[fixed] = np.full(161, levels[index])
    x, *others = result.coordinates(result.x_at(fractions), *(each[:, None] for each in across))
    flat, name = others[fixed], "yz"[fixed]
    level = flat.mean() if abs(flat.mean()) > _ROUNDING * np.ptp(others[1 - fixed]) else 0.0
    if is_bent[fixed, index]:
        where = f"{levels[index]:.0%} of the way across {name}"
    else:
        where = f"at {name} = {level:.3g}"
    return (x, others[1 - fixed], _masked(result, fractions, *across)), "zy"[fixed], f"cut {where}"


def _variation(values: Array, axes: tuple[int, ...]) -> Array:
    """For each cut, the sum of the squared distances from the means over these axes."""
    counts = np.isfinite(values).sum(axis=axes, keepdims=True)
    means = np.nansum(values, axis=axes, keepdims=True) / np.maximum(counts, 1)
    return np.nansum((values - means) ** 2, axis=(2, 3))


def _bent_surfaces(result: Result, levels: Array) -> Array:
    """Whether y varies at each of these η, and z at each ζ; shape (2, levels)."""
    x, steps = result.x_at(np.linspace(0, 1, 23))[:, None, None], np.linspace(0, 1, 7)[:, None]
    y, z = result.coordinates(x, levels, steps)[1], result.coordinates(x, steps, levels)[2]
    return np.array([np.ptp(each, axis=(0, 1)) > _ROUNDING * np.ptp(each) for each in (y, z)])


def _masked(result: Result, fractions: Array, eta: Array, zeta: Array) -> Array:
    """p with x along the last axis, and NaN outside the section."""
    p, (along, section) = result.expansion, result.expansion.spaces
    values = section.probe(p.y, [eta, zeta]) @ along.probe(p.x, [fractions]).T
    if isinstance(section, TriangleSpace):
        values[~section.contains([eta, zeta])] = np.nan
    return values
