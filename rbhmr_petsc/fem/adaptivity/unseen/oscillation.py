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

# Of a run: its ends are sampled so far inside, off the ties of conditions. Coordinates that are
# not watched keep further off, since their lines may miss the cells' faces by a file's rounding.
_INSET, _PLACE_INSET = 1e-9, 1e-4
_PIECES, _MOST_SEGMENTS = 4, 1 << 13  # into which a segment is cut; and that are cut at a time
_MOST_CONTRAST = 1e6  # within a run; a diffusivity that vanishes at a point would count infinitely


class Oscillation(NamedTuple):
    """For each run, (lines, runs).

    energy      the mean H¹ energy that the fluxes' oscillation may hide
    mass        the mean of what the Gauss rule misses of a reaction, or of a side's data
    place       where along the run those lie, from 0 to 1
    stands_out  whether a law has a peak or a dip there, and not a mere step
    """

    energy: Array
    mass: Array
    place: Array
    stands_out: Array


class _Pieces(NamedTuple):
    """Of `runs`, with their `middles` and `widths`, all (k,). Those that were cut have no width.

    `ends` is (channels, 3, 2, k), with what a `_Follower` samples at both ends.
    """

    runs: Array
    middles: Array
    widths: Array
    ends: Array


class _Segments(NamedTuple):
    """Pieces of `runs` (k,) between samples at `offsets` (k, m), which have these `values`."""

    runs: Array
    offsets: Array
    values: Array


def oscillation(bundle: Bundle, channels: dict[int, Node], steepness: Steepness) -> Oscillation:
    """Of some of the weak form's `channels`, whose steep parts are those of `steepness`."""
    follower = _Follower(bundle, channels, steepness)
    levels, count = list(follower.pieces()), follower.count
    is_sharp = np.isin(np.arange(count), levels[1].runs if len(levels) > 1 else [])
    runs, middles, widths, ends = (np.concatenate(each, -1) for each in zip(*levels, strict=True))
    (mass, misfit), squares = np.zeros((2, len(runs))), np.zeros((2, len(runs)))
    stands_out = np.zeros(count, bool)
    for (channel, seen), (found, excess, slope) in zip(follower.seen.items(), ends, strict=True):
        # A smooth law departs from its polynomial too, but a higher degree shows that.
        allowed = np.where(is_sharp, 0.0, bundle.tail(seen)) + ROUNDING * np.abs(seen).max(axis=1)
        allowed += follower.inset * np.ptp(seen, axis=1) * len(seen.T) ** 2
        excess = np.maximum(np.abs(excess) - allowed[runs], 0.0)
        if channel:
            most = bundle.slopes[channel, channel].ravel()[runs] + np.finfo(float).tiny
            gradient = excess / slope.clip(most / _MOST_CONTRAST, most)
            squares += bundle.metric[channel, channel].ravel()[runs] * gradient**2
        else:
            misfit = widths * excess.max(axis=0)
            mass = widths * (found.mean(axis=0) - (seen @ bundle.element.weights)[runs])
        if is_sharp.any():
            stands_out[runs[_stand_out(bundle, slope, runs)]] = True
    # Where a poor conductor hides, the gradient is steeper but the layer is thinner by as much.
    wrong = np.sqrt(squares.max(axis=0))
    energy = widths * wrong * np.minimum(wrong, bundle.steepest.ravel()[runs])
    weight = energy / (energy.max() or 1.0) + misfit / (misfit.max() or 1.0)
    sums = [np.bincount(runs, a, count) for a in (energy, mass, misfit, weight, weight * middles)]
    found = sums[0], sums[1].clip(-sums[2], sums[2]), sums[4] / np.where(sums[3], sums[3], 1.0)
    return Oscillation(*(each.reshape(bundle.shape[:2]) for each in (*found, stands_out)))


def _stand_out(bundle: Bundle, values: Array, runs: Array) -> Array:
    """Which of the pieces' values (2, k) are far beyond those at the neighbours' far ends."""
    lines, count, n = bundle.shape
    whole = values[:, : lines * count * (n + 1)].reshape(2, lines, count, n + 1)
    before = np.c_[whole[1, :, :1, -1], whole[0, :, :-1, 0]]
    after = np.c_[whole[1, :, 1:, -1], whole[0, :, -1:, 0]]
    low, high = (each(before, after).ravel()[runs] for each in (np.minimum, np.maximum))
    nearest = values.clip(low, high)
    return (2 * np.abs(values - nearest) > np.minimum(np.abs(values), np.abs(nearest))).any(axis=0)


class _Follower:
    """Samples along a bundle's runs, which are numbered through all its lines.

    A sample has the steep parts' leaves; and for each channel its value, its excess over the
    polynomial through what was `seen`, and its slope in its own derivative, if it has one.
    """

    def __init__(self, bundle: Bundle, channels: dict[int, Node], steepness: Steepness) -> None:
        self._element, self._steepness, n = bundle.element, steepness, bundle.shape[2]
        self.count, jacobian = bundle.measures.size, bundle.discretisation.form.jacobian.formulas
        self.inset = _INSET if "x" in steepness.variables else _PLACE_INSET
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

    def pieces(self) -> Iterator[_Pieces]:
        """Those between the Gauss points, and then ever finer ones."""
        offsets = np.r_[0.0, self._element.points, 1.0][None]
        segments, count = self._sampled(np.arange(self.count), offsets), len(self._steepness.leaves)
        while True:
            runs, offsets, values = segments
            ends = np.stack([values[..., :-1], values[..., 1:]], axis=1).reshape(len(values), 2, -1)
            starts, widths = offsets[:, :-1].ravel(), np.diff(offsets).ravel()
            bounds = self._steepness.enclose(ends[:count].min(axis=1), ends[:count].max(axis=1))
            is_cut = np.any(self._steepness.steep(bounds, rows=2), axis=0)
            is_cut &= np.isfinite(ends[count]).any(axis=0) & (widths > _INSET)
            cut, runs = (
                some(np.flatnonzero(is_cut), _MOST_SEGMENTS),
                runs.repeat(len(offsets.T) - 1),
            )
            shares, kept = np.linspace(0, 1, _PIECES + 1), widths.copy()
            kept[cut] = 0.0
            found = np.nan_to_num(ends[count:], posinf=0.0, neginf=0.0)
            yield _Pieces(runs, starts + widths / 2, kept, found.reshape(-1, 3, 2, len(runs)))
            if not len(cut):
                return
            segments = self._sampled(runs[cut], starts[cut, None] + widths[cut, None] * shares)

    def _sampled(self, runs: Array, offsets: Array) -> _Segments:
        """At `offsets` (runs, m), or (1, m) for all."""
        tables = [
            self._element.through_points(offsets.clip(inset, 1 - inset))
            for inset in (self.inset, _INSET)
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
