"""How far the equation's laws depart from what the Gauss points saw of them.

A Gauss rule integrates the polynomial through its samples. What a channel has beyond that is its
*oscillation*, an error that a richer space may share in full. Between the samples the solution is
known, so each transect is sampled ever finer wherever interval arithmetic allows a steep part.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....arrays import ROUNDING, Array
from ....formulas.graph import ZERO, Node
from ....formulas.steepness import Steepness
from ....ranges import some
from ...forms.weak_form import STATE, Integrands
from .bundle import Bundle

# Of a run: its ends are sampled so far inside, off the ties of conditions. The state is drawn in
# least, since a layer may be that thin. The coordinates' own features are the survey's task.
_STATE_INSET, _PLACE_INSET = 1e-9, 1e-4
_PIECES, _MOST_SEGMENTS = 4, 1 << 13  # into which a segment is cut; and that are cut at a time
_MOST_CONTRAST = 1e6  # within a run; a diffusivity that vanishes at a point would count infinitely


class Oscillation(NamedTuple):
    """For each run, (lines, runs): the H¹ `energy` that the fluxes' oscillation may hide, and the
    `mass` that the reaction's or a side's does, both as means; and where along it they lie.
    """

    energy: Array
    mass: Array
    place: Array


class _Segments(NamedTuple):
    """Pieces of `runs` (k,) between samples at `offsets` (k, m), which have these `values`."""

    runs: Array
    offsets: Array
    values: Array


def oscillation(bundle: Bundle, channels: dict[int, Node], steepness: Steepness) -> Oscillation:
    """Of some of the weak form's `channels`, whose steep parts are those of `steepness`."""
    follower = _Follower(bundle, channels, steepness)
    pieces = list(follower.pieces())
    is_sharp = np.zeros(follower.count, bool)
    is_sharp[pieces[1][0] if len(pieces) > 1 else []] = True
    runs, middles, widths, ends = (
        np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)
    )
    ends, total = np.nan_to_num(ends, posinf=0.0, neginf=0.0), follower.count
    energy, mass, misfit, weight = np.zeros((4, len(runs)))
    steepest, squares = bundle.steepest.ravel()[runs], np.zeros((2, len(runs)))
    for k, (channel, seen) in enumerate(follower.seen.items()):
        found, excess, slope = ends[3 * k : 3 * k + 3]
        # A smooth law departs from its polynomial too, but a higher degree shows that.
        allowed = np.where(is_sharp, 0.0, bundle.tail(seen)) + ROUNDING * np.abs(seen).max(axis=1)
        allowed += _PLACE_INSET * np.ptp(seen, axis=1) * len(seen.T) ** 2
        excess = np.maximum(np.abs(excess) - allowed[runs], 0.0)
        if channel:
            most = bundle.slopes[channel, channel].ravel()[runs] + np.finfo(float).tiny
            gradient = excess / slope.clip(most / _MOST_CONTRAST, most)
            squares += bundle.metric[channel, channel].ravel()[runs] * gradient**2
        else:
            misfit = widths * excess.max(axis=0)
            mass = widths * (found.mean(axis=0) - (seen @ bundle.element.weights)[runs])
    # Where a poor conductor hides, the gradient is steeper but the layer is thinner by as much.
    wrong = np.sqrt(squares.max(axis=0))
    energy = widths * wrong * np.minimum(wrong, steepest)
    weight = energy / (energy.max() or 1.0) + misfit / (misfit.max() or 1.0)
    sums = [
        np.bincount(runs, each, total) for each in (energy, mass, misfit, weight, weight * middles)
    ]
    found = sums[0], sums[1].clip(-sums[2], sums[2]), sums[4] / np.where(sums[3], sums[3], 1.0)
    return Oscillation(*(each.reshape(bundle.shape[:2]) for each in found))


class _Follower:
    """Samples along a bundle's runs, which are numbered through all its lines.

    A sample has the steep parts' leaves; and for each channel its value, its excess over the
    polynomial through what was `seen`, and its slope in its own derivative.
    """

    def __init__(self, bundle: Bundle, channels: dict[int, Node], steepness: Steepness) -> None:
        self._element, self._steepness, n = bundle.element, steepness, bundle.shape[2]
        self.count, jacobian = bundle.measures.size, bundle.discretisation.form.jacobian.formulas
        slopes = {("slope", i): jacobian.get((i, i), ZERO) for i in channels if i}
        self._family = Integrands({**channels, **slopes})
        used = frozenset().union(*(each.variables for each in self._family.formulas.values()))
        self._values = {name: bundle.values[name].reshape(-1, n) for name in {*used, STATE[0]}}
        found = self._family(self._values)
        self.seen = {i: np.nan_to_num(found[i], posinf=0.0, neginf=0.0) for i in channels}
        # Within the domain p overshoots what it solves for, and a law may have a pole there.
        p, outer = self._values[STATE[0]], bundle.transects.sides.values()
        ends = bundle.values[STATE[0]] @ self._element.through_points(np.array([0.0, 1.0])).T
        ends = ends.reshape(len(ends), -1)[:, np.concatenate([*outer]) if outer else slice(None)]
        self._range = min(p.min(), ends.min()), max(p.max(), ends.max())

    def pieces(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Ever finer ones: their runs, middles and widths (k,), and their samples (:, 2, k)."""
        offsets = np.r_[0.0, self._element.points, 1.0][None]
        segments, count = self._sampled(np.arange(self.count), offsets), len(self._steepness.leaves)
        while True:
            runs, offsets, values = segments
            ends = np.stack([values[..., :-1], values[..., 1:]], axis=1).reshape(len(values), 2, -1)
            starts, widths = offsets[:, :-1].ravel(), np.diff(offsets).ravel()
            bounds = self._steepness.enclose(ends[:count].min(axis=1), ends[:count].max(axis=1))
            is_cut = np.any(self._steepness.steep(bounds, rows=2), axis=0)
            is_cut &= np.isfinite(ends[count]).any(axis=0) & (widths > _STATE_INSET)
            cut, runs = (
                some(np.flatnonzero(is_cut), _MOST_SEGMENTS),
                runs.repeat(len(offsets.T) - 1),
            )
            shares, kept = np.linspace(0, 1, _PIECES + 1), widths.copy()
            kept[cut] = 0.0
            yield runs, starts + widths / 2, kept, ends[count:]
            if not len(cut):
                return
            segments = self._sampled(runs[cut], starts[cut, None] + widths[cut, None] * shares)

    def _sampled(self, runs: Array, offsets: Array) -> _Segments:
        """At `offsets` (runs, m), or (1, m) for all."""
        tables = [
            self._element.through_points(offsets.clip(inset, 1 - inset))
            for inset in (_PLACE_INSET, _STATE_INSET)
        ]

        def between(values: Array, is_state: bool) -> Array:
            level, table = values[runs, :1], tables[is_state]  # so that constants stay exact
            rise = values[runs] - level
            return level + (
                rise @ table[0].T if len(table) == 1 else (table @ rise[..., None])[..., 0]
            )

        inputs = {name: between(each, name in STATE) for name, each in self._values.items()}
        inputs[STATE[0]] = inputs[STATE[0]].clip(*self._range)
        found, shape = self._family(inputs), (len(runs), offsets.shape[1])
        rows = self._steepness.sample(inputs)
        for i, seen in self.seen.items():
            rows += [found[i], found[i] - between(seen, True), found.get(("slope", i), found[i])]
        return _Segments(runs, np.broadcast_to(offsets, shape), np.array(rows))
