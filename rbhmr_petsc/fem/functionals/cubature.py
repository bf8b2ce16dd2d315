"""Adaptive cubature, for integrands with jumps or peaks that the mesh does not follow.

A patch is cut while its samples are far from a polynomial, or while interval arithmetic allows the
integrand values that no sample shows. Cuts fall at random places, so that the errors of the
patches along a jump cancel, and add only in squares.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from ...arrays import Array
from ...formulas.graph import COMPARISONS, Node, variable
from ...formulas.intervals import Interval
from ...formulas.program import Program
from ...formulas.steepness import Steepness, is_polynomial, turning
from ...ranges import ALL, BATCH_ENTRIES, runs
from ..forms.weak_form import STATE
from .patches import MEASURE, Patches

_DEGREE = 4  # at least, so that a smooth integrand is nearly a polynomial
THINNEST = 1e-11  # of a cell: some thousand roundings
_MOST_POINTS = 1 << 23  # that are kept at a time


class Cubature:
    """Of the `integrand` times the `weight`, which is smooth on each cell.

    No patch is cut below the `thinnest` share of its cell.
    """

    def __init__(self, integrand: Node, weight: Node, thinnest: float = THINNEST) -> None:
        self._thinnest = thinnest
        self._steepness = Steepness([integrand], integrand.variables, whole=True)
        self._integrand = integrand
        self._program = Program([integrand, weight * variable(MEASURE)])
        self._levels = Program([_level(part) for part in self._steepness.parts])
        self._polynomial = {
            part
            for part in self._steepness.parts
            if part.operation in COMPARISONS and is_polynomial(_level(part))
        }

    def __call__(
        self, patches: Patches, tolerance: float, most_points: float, is_fine: bool
    ) -> Array:
        """The integral, that of the magnitude, and the square of the first's error.

        That error is within the relative `tolerance`, unless it would take more than `most_points`.
        On a mesh that `is_fine`, its own rule serves wherever no part of the integrand is steep.
        """
        total, count, random = np.zeros(3), 0, np.random.default_rng(0)
        if is_fine:
            is_steep = self.steep(patches)
            values = np.multiply(*self._program(patches[~is_steep].values))
            total[:2] = self._integrals(patches, values).sum(axis=1)
            patches = patches[is_steep]
        patches = patches.raised(_DEGREE)
        while len(patches):
            batches = runs(slice(0, len(patches)), BATCH_ENTRIES // math.prod(patches.shape[1:]))
            judged = [self._judged(patches[batch]) for batch in batches]
            integrals, errors, axes = (np.concatenate(a, -1) for a in zip(*judged, strict=True))
            count, most_points = count + len(patches), most_points - math.prod(patches.shape)
            certain = total[1] + np.maximum(integrals[1] - errors, 0.0).sum()
            is_thin = patches.sizes[np.arange(len(axes)), axes] < self._thinnest
            errors[is_thin] = np.minimum(errors, integrals[1])[is_thin]
            is_cut = (errors > tolerance * certain / math.sqrt(count)) & ~is_thin
            room = int(min(most_points, _MOST_POINTS) / math.prod(patches.shape[1:]) / 2)
            is_cut[np.argsort(-errors * is_cut, kind="stable")[max(room, 0) :]] = False
            is_cut &= np.isfinite(integrals.sum())
            total += [*integrals[:, ~is_cut].sum(axis=1), np.sum(errors[~is_cut] ** 2)]
            if not is_cut.any():
                break
            patches = patches[is_cut].cut(axes[is_cut], random.uniform(0.4, 0.6, is_cut.sum()))
        return total

    def steep(self, patches: Patches) -> Array:
        """Those on which a part of the integrand may change much, or has a kink."""
        leaves, parts = self._sampled(patches, patches.with_faces())
        steep = self._steepness.steep(self._steepness.enclose(*leaves), rows=1)
        return np.broadcast_to(
            np.any(steep, axis=0) | self._steepness.have_tails(parts), len(patches)
        )

    def _judged(self, patches: Patches) -> tuple[Array, Array, Array]:
        """The two integrals (2, patches), the first's error, and the axis on which to cut."""
        inputs, every = patches.with_faces(), tuple(range(1, len(patches.shape)))
        found = self._program(inputs)
        if not np.isfinite(found[0]).all():
            found = self._program(inputs, zero_absorbs=True)
        values, weight = found
        weighted = np.broadcast_to(values * weight, patches.shape)
        integrals = self._integrals(patches, weighted[:, *[slice(1, -1)] * len(every)])
        by_axis = np.array([self._misfit(patches, weighted, axis - 1) for axis in every])
        errors, axes = np.linalg.norm(by_axis, axis=0), by_axis.argmax(axis=0)
        leaves = self._sampled(patches, inputs)[0]
        seen, volumes = (values.min(axis=every), values.max(axis=every)), np.abs(weight).mean(every)

        def hidden(some: Array | slice, known: dict[Node, Interval]) -> tuple[Array, list[Array]]:
            bounds = self._steepness.enclose(leaves[0][:, some], leaves[1][:, some], known)
            (low, high), steep = bounds[self._integrand], self._steepness.steep(bounds)
            beyond = np.nan_to_num(np.maximum(high - seen[1][some], seen[0][some] - low), posinf=0)
            return beyond * np.any(steep, axis=0) * volumes[some], steep

        if len(some := np.flatnonzero(hidden(ALL, {})[0] > errors)):
            levels = self._levels({name: each[some] for name, each in inputs.items()})
            beyond, steep = hidden(some, self._decided(patches, levels))
            shares = sum(each * _shares(level) for each, level in zip(steep, levels, strict=True))
            axes[some] = np.where(beyond > errors[some], np.argmax(shares, axis=0), axes[some])
            errors[some] = np.maximum(errors[some], beyond)
        return integrals, errors, axes

    def _sampled(self, patches: Patches, inputs: dict[str, Array]) -> tuple[Array, list[Array]]:
        """The leaves' least and greatest values, (2, leaves, patches); and the parts."""
        leaves, parts = self._steepness.sample(inputs)
        flat = [each.reshape(len(each), -1) for each in leaves]
        bounds = np.array([[f(each, axis=1) for each in flat] for f in (np.min, np.max)])
        for k, (leaf, values) in enumerate(zip(self._steepness.leaves, leaves, strict=True)):
            for axis, element in enumerate(patches.elements, 1):
                if leaf.value in STATE and values.shape[axis] > 1:
                    more = turning(np.moveaxis(values, axis, -1), np.r_[0, element.points, 1])
                    bounds[:, k] += [[-1], [1]] * more.reshape(2, len(values), -1).max(axis=2)
        return bounds, parts

    def _decided(self, patches: Patches, levels: list[Array]) -> dict[Node, Interval]:
        """The comparisons of polynomials, by their samples and curvature.

        On a skew patch those tell far more than the box round it.
        """
        known = {}
        for part, level in zip(self._steepness.parts, levels, strict=True):
            if part in self._polynomial:
                sag = np.zeros(len(level))
                for axis, element in enumerate(patches.elements, 1):
                    if level.shape[axis] > 1:
                        steps = np.diff(np.r_[0, element.points, 1])
                        bends = np.diff(np.diff(np.moveaxis(level, axis, -1)) / steps)
                        bends = np.abs(bends / (steps[1:] + steps[:-1])).reshape(len(level), -1)
                        sag += bends.max(axis=1) * steps.max() ** 2 / 2  # twice a parabola's
                flat = level.reshape(len(level), -1)
                known[part] = (
                    1.0 * (flat.max(axis=1) + sag < 0),
                    1.0 * (flat.min(axis=1) - sag <= 0),
                )
        return known

    @staticmethod
    def _integrals(patches: Patches, values: Array) -> Array:
        weights = reduce(np.multiply.outer, [each.weights for each in patches.elements])
        values = np.broadcast_to(values, (len(values), *weights.shape)).reshape(-1, weights.size)
        return np.array([values, np.abs(values)]) @ weights.ravel()

    @staticmethod
    def _misfit(patches: Patches, values: Array, axis: int) -> Array:
        """The error along an axis, by the samples on its faces and the series' last term."""
        element = patches.elements[axis]
        tests = np.zeros((len(element.points) + 2, 3))
        tests[1:-1] = np.c_[element.to_ends, element.to_series[:, -1]]
        tests[0, 0] = tests[-1, 1] = -1.0
        lines = np.nan_to_num(np.tensordot(values, tests, (axis + 1, 0)), posinf=0.0, neginf=0.0)
        others = [each for k, each in enumerate(patches.elements) if k != axis]
        shares = [np.r_[each.points[0], each.weights, each.points[0]] for each in others]
        weights = 2 * element.points[0] * reduce(np.multiply.outer, shares, np.ones(1)).ravel()
        lines = lines.reshape(len(lines), -1, 3)
        # The lines' errors are alike where a jump runs across them all, and else as if random.
        return np.maximum(np.abs(weights @ lines), np.sqrt(weights**2 @ lines**2)).sum(axis=1)


def _level(part: Node) -> Node:
    """What a steep part is a function of."""
    first, last = part.arguments[0], part.arguments[-1]
    if part.operation in COMPARISONS:
        return first - last
    return last if part.operation == "div" or first.is_constant else first


def _shares(level: Array) -> Array:
    """Of its variation on each patch, what each axis has; shape (axes, patches)."""
    rises = [np.ptp(level, k).reshape(len(level), -1).max(axis=1) for k in range(1, level.ndim)]
    return np.nan_to_num(rises / np.sum(rises, axis=0))
