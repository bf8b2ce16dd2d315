"""Picking indices, and cutting a range of them into tiles."""

from __future__ import annotations

import numpy as np

from .arrays import Array

ALL = slice(None)
TILE_POINTS = 3 << 14  # a few arrays of this size stay in a core's cache
BATCH_ENTRIES = 4 * TILE_POINTS  # for work that keeps only one array at a time


def evenly(count: int, total: int) -> Array:
    """Up to `count` indices, spread evenly over range(total) with both ends."""
    return np.unique(np.linspace(0, total - 1, count).round().astype(int))


def some(indices: Array, most: int) -> Array:
    """At most `most` of the indices (n,), evenly picked."""
    return indices[evenly(most, len(indices))] if len(indices) else indices


def runs(whole: slice, length: int) -> list[slice]:
    """A range cut into consecutive pieces of at most `length`."""
    length = max(length, 1)
    return [slice(i, min(i + length, whole.stop)) for i in range(whole.start, whole.stop, length)]


def shifted(part: slice, whole: slice) -> slice:
    """Where `part` lies in an array over `whole`."""
    return slice(part.start - whole.start, part.stop - whole.start)
