"""Fluxes that do not meet: across the faces of cells, and the data of a flux side.

The PDE's solution makes up for such a mismatch in a layer. One that is much thinner than the
Gauss points' spacing moves neither the solution nor a richer one, and only this shows it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import ROUNDING, Array
from ....formulas.graph import ZERO, apply, variable
from ....problem.equation import by_part
from ...forms.weak_form import STATE, Integrands
from .bundle import Bundle

_FINEST_MODE = 1e-2  # of the domain's extent: the end zone of finer data has a mesh of its own


class Mismatch(NamedTuple):
    """At both ends of each run, (lines, runs, 2). Energies are means over the run.

    density    the root of the H¹ seminorm's, that the gradient lacks there
    energy     of the thickest layer that could hide
    certain    of the thickest that the equation has, if even that one hides
    may_hide   whether the thinnest that it has would
    """

    density: Array
    energy: Array
    certain: Array
    may_hide: Array


def mismatch(bundle: Bundle, least: float) -> Mismatch | None:
    """What the fluxes' own series do not account for, if that is the `least` share of any flux."""
    excess, room = _unexplained(bundle, least)
    if not excess.any():
        return None
    runs, gap = bundle.transects, bundle.element.points[0]
    slope, metric = np.zeros((2, *room.shape))
    for i, normal in zip(bundle.channels, _normals(bundle).T, strict=True):
        slope += normal**2 * bundle.slopes[i, i].repeat(2, axis=1)
        metric += normal**2 * bundle.metric[i, i].repeat(2, axis=1)
    inner, depths = np.flatnonzero(runs.partners >= 0), gap * bundle.lengths.repeat(2)
    facing, measures, shares = runs.partners[inner], runs.measures.repeat(2), np.ones(len(depths))
    slope[:, inner] += slope[:, facing]
    shares[inner] = np.minimum(measures[facing] / measures[inner], 1.0)  # the thinner cell takes it
    gradient = np.minimum(excess / np.where(slope > 0, slope, np.inf), room / depths)
    density = np.nan_to_num(np.sqrt(metric) * gradient, posinf=0.0)
    thinnest, thickest = _layer_widths(bundle).repeat(2, axis=2) / (shares * depths)
    energy = gap * shares * density**2
    found = density, energy, np.where(thickest < 2, energy * thickest / 2, 0.0), thinnest < 1
    return Mismatch(*(each.reshape(len(room), -1, 2) for each in found))


def _unexplained(bundle: Bundle, least: float) -> tuple[Array, Array]:
    """The mismatch at each end, (lines, ends); and how far p is from being held there."""
    runs, form, element = bundle.transects, bundle.discretisation.form, bundle.element
    formulas, last = form.operator.formulas, element.to_series[:, max(element.degree - 1, 1) :]
    fluxes = Integrands({i: formulas[i] for i in bundle.channels})(
        bundle.sampled({*form.state[:1]}.union(*(formulas[i].variables for i in bundle.channels)))
    )
    outflow, allowed, excess = np.zeros((3, bundle.shape[0], len(runs.partners)))
    for i, normal in zip(bundle.channels, _normals(bundle).T, strict=True):
        ends = (fluxes[i] @ element.to_ends).reshape(outflow.shape)
        # A smooth flux is about as far from its polynomial as the last two terms are large.
        tails = 2 * np.abs(fluxes[i] @ last).sum(axis=2).repeat(2, axis=1)
        outflow += normal * ends
        allowed += np.abs(normal) * (tails + max(least, ROUNDING) * np.abs(ends))
    inner, room = np.flatnonzero(runs.partners >= 0), np.full(outflow.shape, np.inf)
    excess[:, inner] = outflow[:, inner] + outflow[:, runs.partners[inner]]
    allowed[:, inner] += allowed[:, runs.partners[inner]]
    for side, ends in runs.sides.items():
        if not form.equation.boundary[side].dirichlet:
            data, room[:, ends] = _side_data(bundle, side, ends)
            excess[:, ends] = outflow[:, ends] + data
    return np.fmax(np.abs(excess) - allowed, 0.0) * (room > 0), room


def _normals(bundle: Bundle) -> Array:
    """Their components for the bundle's channels."""
    return bundle.transects.normals[:, [max(i - 2, 0) for i in bundle.channels]]


def _side_data(bundle: Bundle, side: str, ends: Array) -> tuple[Array, Array]:
    """The side's outflow at these `ends`, and how far p is from being held there."""
    form, (runs, at_stop) = bundle.discretisation.form, np.divmod(ends, 2)
    parts, p, formulas = form.equation.boundary[side].parts, variable("p"), {}
    if side in form.sides:
        formulas["outflow"] = form.sides[side].residual.formulas.get(0, ZERO)
    if form.equation.boundary[side].constrained:
        room = by_part(
            parts, lambda k: ZERO if k.dirichlet else apply("min", p - k.at_least, k.at_most - p)
        )
        formulas["room"] = form.mapped(room)
    table, place = bundle.element.to_ends.T[at_stop], {}
    for name, values in bundle.sampled((*form.axes, STATE[0]) if formulas else ()).items():
        level = values[:, runs, 0]
        place[name] = level + np.sum((values[:, runs] - level[..., None]) * table, axis=2)
    if place and bundle.axis == 0:  # exactly, since a condition may be tied there
        place["x"] = np.array(bundle.discretisation.x.span[at_stop[0]])
    normals = bundle.transects.normals[ends].T if bundle.axis else ()
    place |= {f"n_{axis}": each for axis, each in zip(form.axes[1:], normals, strict=False)}
    found = Integrands(formulas).compact(place)
    return found.get("outflow", np.zeros(1)), np.maximum(found.get("room", np.inf), 0.0)


def _layer_widths(bundle: Bundle) -> Array:
    """The least and the greatest length over which a layer decays, (2, lines, runs).

    It is ended by reaction, by advection, or by diffusion along the face.
    """
    slopes, x = bundle.slopes, bundle.discretisation.x
    own = np.min([slopes[i, i] for i in bundle.channels], axis=0)
    drift = sum(slopes.get(key, 0.0) for i in bundle.channels for key in ((i, 0), (0, i)))
    rate = np.maximum(np.sqrt(slopes.get((0, 0), 0.0) / own), drift / own)
    others = set(range(1, len(bundle.discretisation.form.state))).difference(bundle.channels)
    modes = [np.sqrt(slopes[i, i] / own) / (x.length if i == 1 else 1) for i in others]
    return 1 / np.maximum(rate, [np.max(modes, 0) / _FINEST_MODE, np.pi * np.min(modes, 0)])
