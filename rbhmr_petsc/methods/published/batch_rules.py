"""Transverse quadrature rules for a batch of samples, each of which may have its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import EPSILON, Array
from ...bases.dictionaries import Dictionary
from ...bases.geim import geim
from ...fem.forms.hyper_reduction import Rule
from ...fem.forms.region import directions
from ...fem.spaces.line import Line


@dataclass(frozen=True, eq=False)
class BatchRule:
    """∫ F_i v_i dη ≈ F_i[points] @ loads[i] @ v, for nodal values v.

    `points` is (samples, L) and `loads[i]` is (samples, L, nodes); one sample stands for all.
    """

    points: Array
    loads: Mapping[int, Array]

    @classmethod
    def shared(cls, y: Line, rule: Rule, channels: list[int]) -> BatchRule:
        """One rule for every sample."""
        rebuilt: dict[int, Array]
        if rule.projections is None:
            rebuilt = dict.fromkeys(channels, np.eye(len(y.points)))
        else:
            rebuilt = {i: one.basis @ one.fit for i, one in rule.projections.items()}
        return cls(rule.points[None], {i: _loads(y, i, rebuilt[i])[None] for i in channels})

    @classmethod
    def extended(cls, y: Line, bases: Mapping[int, Array], own: Mapping[int, Array]) -> BatchRule:
        """The EIM in each channel's basis (points, k) and `own` snapshots (samples, points)."""
        values = Dictionary.of_kind("points", y.points, y.weights, 0.0)
        parts = {i: _one_more_point(y, i, bases[i], own[i], values) for i in own}
        points = np.hstack([chosen for chosen, _ in parts.values()])
        loads, first = {}, 0
        for i, (chosen, mine) in parts.items():
            loads[i] = np.zeros((*points.shape, y.size))
            loads[i][:, first : first + chosen.shape[1]] = mine
            first += chosen.shape[1]
        return cls(points, loads)


def beyond(rest: Array, whole: Array, size: Array) -> Array:
    """The rows of `rest` over their `size`; zero where they are only rounding errors of `whole`.

    `rest` and `whole` are (samples, n), and `size` is (samples,).
    """
    new = np.abs(rest).max(axis=1) > np.sqrt(EPSILON) * np.abs(whole).max(axis=1)
    return rest * (new / np.where(new, size, 1.0))[:, None]


def _one_more_point(
    y: Line, channel: int, basis: Array, own: Array, values: Dictionary
) -> tuple[Array, Array]:
    """The last step of Algorithm 2.1 for all samples at once: their points and loads."""
    common = geim(basis, values)
    cardinal = common.cardinal_basis
    rest = own - own[:, common.indices] @ cardinal.T
    magnitude = np.abs(rest)
    tied = magnitude >= (1 - np.sqrt(EPSILON)) * magnitude.max(axis=1, keepdims=True)
    point = np.argmax(tied, axis=1)
    last = _loads(y, channel, beyond(rest, own, rest[np.arange(len(own)), point]).T)[:, None]
    earlier = _loads(y, channel, cardinal) - cardinal[point][:, :, None] * last
    points = np.column_stack([np.tile(common.indices, (len(own), 1)), point])
    return points, np.concatenate([earlier, last], axis=1)


def _loads(y: Line, channel: int, functions: Array) -> Array:
    """(points, L) functions, tested with each transverse basis function as the channel asks."""
    return y.assemble_vector(functions, directions(channel)[1]).T
