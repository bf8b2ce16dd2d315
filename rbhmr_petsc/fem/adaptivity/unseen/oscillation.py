"""How far the equation's laws depart from what the Gauss points saw of them.

A Gauss rule integrates the polynomial through its samples. What a channel has beyond that is its
*oscillation*, an error that a richer space may share in full. Between the samples the solution is
known, so each transect is sampled ever finer wherever interval arithmetic allows a steep part.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....arrays import ROUNDING, Array
from ....formulas.derivatives import derivative
from ....formulas.graph import Node, variable
from ....formulas.steepness import Steepness, turning
from ....ranges import some
from ...forms.weak_form import STATE, Integrands
from .bundle import Bundle, variables_of

# Of a run: its ends are sampled so far inside, off the ties of conditions. Coordinates that are
# not watched keep further off, since their lines may miss the cells' faces by a file's rounding.
_INSET, _PLACE_INSET = 1e-9, 1e-4
_PIECES, _MOST_SEGMENTS = 4, 1 << 13  # into which a segment is cut; and that are cut at a time
_MOST_CONTRAST = 1e6  # within a run; a diffusivity that vanishes at a point would count infinitely


class Law(NamedTuple):
    """Some `channels`; the same as the Gauss points have `taken` them; and their steep parts."""

    channels: dict[int, Node]
    taken: dict[int, Node]
    steepness: Steepness


class Oscillation(NamedTuple):
    """For the `runs` (k,) on which a law is steep, numbered through all lines of a bundle.

    energy      the mean H¹ energy that the fluxes' oscillation may hide
    mass        the mean of what the Gauss rule misses of a reaction, or of a side's data
    place       where along the run those lie, from 0 to 1
    stands_out  whether a law has a peak or a dip there, and not a mere step
    """

    runs: Array
    energy: Array
    mass: Array
    place: Array
    stands_out: Array


def oscillation(bundle: Bundle, law: Law, blind: bool) -> Oscillation | None:
    """None if the law is steep on no run. Unless `blind`, the solve has found the true flux."""
    follower, channels = _Follower(bundle, law.steepness), law.channels
    pieces = follower.pieces(bundle.is_held.ravel() & (channels.keys() == {0}))
    if pieces is None:
        return None
    runs, owners = np.unique(pieces[0], return_inverse=True)
    offsets, widths, points = pieces[1], np.ptp(pieces[1], axis=1), bundle.element.points
    family, taken = (Integrands(_with_slopes(each)) for each in (channels, law.taken))
    found, seen = follower(family, runs[owners], offsets), follower(taken, runs, points[None])
    (mass, misfit), squares = np.zeros((2, len(widths))), np.zeros(offsets.shape)
    stands_out, beside = np.zeros(len(runs), bool), follower.beside(family, runs)
    for i in channels:
        if (key := ("slope", i) if i else 0) not in found or key not in seen:
            continue
        noise = ROUNDING * np.abs(seen[i]).max(axis=1)
        noise += follower.inset * np.ptp(seen[i], axis=1) * len(points) ** 2
        excess = np.abs(found[i] - follower.between(seen[i][owners], offsets, _INSET))
        excess = np.fmax(excess - noise[owners, None], 0.0)
        if i:
            most = np.abs(seen[key]).max(axis=1)[owners, None] + np.finfo(float).tiny
            gradient = excess / found[key].clip(most / _MOST_CONTRAST, most)
            if not blind:  # a kink spoils the flux in its own cell, but not in the next
                flux = np.minimum(np.abs(beside[i]).max(axis=1), np.abs(seen[i]).max(axis=1))
                gradient = np.minimum(gradient, flux[owners, None] / found[key])
            squares += bundle.metric[i, i].ravel()[runs[owners], None] * gradient**2
        else:
            misfit = widths * excess.max(axis=1)
            mass = widths * (found[i].mean(axis=1) - (seen[i] @ bundle.element.weights)[owners])
        nearest = found[key].clip(*np.sort(beside[key])[owners].T[..., None])
        is_far = 2 * np.abs(found[key] - nearest) > np.minimum(abs(found[key]), abs(nearest))
        stands_out[owners[is_far.any(axis=1)]] = True
    # Where a poor conductor hides, the gradient is steeper but the layer is thinner by as much.
    wrong = np.sqrt(np.fmax.reduce(squares, axis=1))
    energy = widths * wrong * np.minimum(wrong, bundle.steepest.ravel()[runs[owners]])
    terms = np.nan_to_num([energy, mass, misfit])
    weight = sum(each / (each.max() or 1.0) for each in terms[::2])
    energy, mass, misfit, weight, moment = (
        np.bincount(owners, each) for each in (*terms, weight, weight * offsets.mean(axis=1))
    )
    place = moment / np.where(weight, weight, 1.0)
    return Oscillation(runs, energy, mass.clip(-misfit, misfit), place, stands_out)


def _with_slopes(channels: dict[int, Node]) -> dict[Any, Node]:
    """And each flux's slope in its own derivative."""
    slopes = {("slope", i): derivative(each, STATE[i]) for i, each in channels.items() if i}
    return {**channels, **slopes}


class _Follower:
    """The solution anywhere on a bundle's runs, which are numbered through all its lines."""

    def __init__(self, bundle: Bundle, steepness: Steepness) -> None:
        self._bundle, self._element, self._steepness = bundle, bundle.element, steepness
        self.inset = _INSET if "x" in steepness.variables else _PLACE_INSET
        # Within the domain p overshoots what it solves for, and a law may have a pole there.
        p, outer = bundle.sampled(STATE[:1])[STATE[0]], bundle.transects.sides.values()
        ends = (p @ self._element.to_ends).reshape(len(p), -1)
        ends = ends[:, np.concatenate([*outer])] if outer else ends
        known = [p.min(), p.max(), ends.min(), ends.max(), *bundle.summits]
        self._range = min(known), max(known)

    def __call__(self, family: Integrands, runs: Array, offsets: Array) -> dict[Any, Array]:
        """Formulas at `offsets` (runs, m), or (1, m) for all. What is not finite is NaN."""
        found = family.compact(self._inputs(variables_of(family), runs, offsets))
        zeros = np.zeros((len(runs), offsets.shape[1]))
        return {key: each + (zeros + 0 * each) for key, each in found.items()}

    def beside(self, family: Integrands, runs: Array) -> dict[Any, Array]:
        """Formulas at the far ends of both neighbours, (runs, 2); at a side, at the run's other."""
        count = self._bundle.shape[1]
        is_outer = runs[:, None] % count == [0, count - 1]
        others, ends = runs[:, None] + [-1, 1] * ~is_outer, 1.0 * (is_outer != [False, True])
        found = self(family, others.ravel(), ends.reshape(-1, 1))
        return {key: each.reshape(-1, 2) for key, each in found.items()}

    def between(self, values: Array, offsets: Array, inset: float) -> Array:
        """The polynomials through `values` (runs, n) at the Gauss points. Constants stay exact."""
        table, rise = (
            self._element.through_points(offsets.clip(inset, 1 - inset)),
            values - values[:, :1],
        )
        found = rise @ table[0].T if len(table) == 1 else np.einsum("kmn,kn->km", table, rise)
        return found + values[:, :1]

    def pieces(self, skipped: Array) -> tuple[Array, Array] | None:
        """The runs that are steep between two samples, cut until no piece of them is.

        Those that are `skipped` (runs,) are left out. The pieces' runs (k,) and their ends (k, 2);
        None if there are none.
        """
        runs, done = np.arange(self._bundle.measures.size), list[tuple[Array, Array]]()
        offsets, shares = (
            np.r_[0.0, self._element.points, 1.0][None],
            np.linspace(0, 1, _PIECES + 1),
        )
        while len(runs):
            is_cut, parts = self._are_steep(runs, offsets)
            if not done:
                is_steep = is_cut.any(axis=1) | self._steepness.have_tails(parts)
                runs = np.flatnonzero(is_steep & ~skipped)
                is_cut, offsets = is_cut[runs], offsets.repeat(len(runs), axis=0)
            ends = np.stack([offsets[:, :-1].ravel(), offsets[:, 1:].ravel()], axis=1)
            widths, runs = ends[:, 1:] - ends[:, :1], runs.repeat(is_cut.shape[1])
            cut = some(np.flatnonzero(is_cut.ravel() & (widths[:, 0] > _INSET)), _MOST_SEGMENTS)
            done.append((np.delete(runs, cut), np.delete(ends, cut, axis=0)))
            runs, offsets = runs[cut], ends[cut, :1] + widths[cut] * shares
        runs, ends = map(np.concatenate, zip(*done, strict=True))
        return (runs, ends) if len(runs) else None

    def _are_steep(self, runs: Array, offsets: Array) -> tuple[Array, list[Array]]:
        """Of the pieces between neighbouring offsets, (runs, m − 1); and the parts at those."""
        leaves, parts = self._steepness.sample(self._inputs(self._steepness.reads, runs, offsets))
        low, high = ([f(each[:, :-1], each[:, 1:]) for each in leaves] for f in (np.fmin, np.fmax))
        if (p := variable(STATE[0])) in self._steepness.leaves:
            k = self._steepness.leaves.index(p)
            below, above = turning(leaves[k], offsets)
            low[k], high[k] = np.clip([low[k] - below, high[k] + above], *self._range)
        steep = self._steepness.steep(self._steepness.enclose(low, high), rows=2)
        return np.any(steep, axis=0), parts

    def _inputs(self, names: frozenset[str], runs: Array, offsets: Array) -> dict[str, Array]:
        inputs = {}
        for name, values in self._bundle.sampled(names).items():
            values = values.reshape(-1, values.shape[2])[runs]
            found = self.between(values, offsets, _INSET if name in STATE else self.inset)
            inputs[name] = found.clip(*self._range) if name == STATE[0] else found
        return inputs
