"""Finding the triangle that holds a point, with NumPy alone."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...problem.sections import EDGES, Triangulation
from ...ranges import TILE_POINTS, runs
from .triangle_element import CORNERS, barycentric

_FINEST_LEVEL = 30  # so that a bucket's two indices fit one integer
_MARGIN = 0.05  # of a triangle's size, for points that rounding or sampling puts outside its box
_NEWTON_STEPS = 8  # from the straight triangle's answer, enough for any patch that is not folded
_OUTLINE = np.linspace(0, 1, 9)[:, None, None]  # places along an edge that show its bulge


class Locator:
    """For the patches of a `Triangulation`, straight or curved, and however strongly graded.

    Each triangle is listed in the buckets, at most four, that its bounding box meets in a grid
    of about its own size. A point looks into one bucket of each grid.
    """

    def __init__(self, section: Triangulation) -> None:
        self._section, numbers = section, np.arange(len(section.triangles))
        outline = corners = section.points[section.triangles]
        if section.bulges.size:
            along = (1 - _OUTLINE) * CORNERS[EDGES[:, 0]] + _OUTLINE * CORNERS[EDGES[:, 1]]
            outline = section.mapped(numbers[:, None], along.reshape(1, -1, 2))[0]
        self._origins, self._centres = corners[:, 0], corners.mean(axis=1)
        self._inverses = np.linalg.inv((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))
        margin = _MARGIN * np.ptp(outline, axis=1)
        low, high = outline.min(axis=1) - margin, outline.max(axis=1) + margin
        levels = np.clip(-np.log2(high - low), 0, _FINEST_LEVEL).astype(int)
        self._grids = []
        for level in np.unique(levels, axis=0):
            mine = numbers[(levels == level).all(axis=1)]
            ends = low[mine], high[mine]
            keys = [_bucket(np.c_[a[:, 0], b[:, 1]], level) for a in ends for b in ends]
            pairs = np.column_stack([np.concatenate(keys), np.tile(mine, 4)])
            pairs = pairs[np.lexsort(pairs.T[::-1])]
            self._grids.append((level, *pairs[np.diff(pairs, axis=0, prepend=-1).any(axis=1)].T))

    def __call__(self, points: Array, nearest: bool = True) -> tuple[Array, Array, Array]:
        """For points (k, 2): their triangles, their (λ₁, λ₂), and their least λ_i.

        That is negative outside, where the answer is a point of a triangle nearby. Without
        `nearest`, a point far outside gets any triangle.
        """
        cells, local = np.zeros(len(points), int), np.zeros((len(points), 2))
        depths = np.full(len(points), -np.inf)
        for run in runs(slice(0, len(points)), TILE_POINTS):
            which, candidates = self._candidates(points[run], nearest)
            found = self._local(points[run][which], candidates)
            depth = np.nan_to_num(barycentric(found).min(axis=1), nan=-np.inf)
            order = np.lexsort([-depth, which])
            best = order[np.diff(which[order], prepend=-1) > 0]
            mine = run.start + which[best]
            cells[mine], local[mine], depths[mine] = candidates[best], found[best], depth[best]
        shares = barycentric(np.nan_to_num(local[depths < 0])).clip(min=0)
        local[depths < 0] = shares[:, 1:] / shares.sum(axis=1, keepdims=True)
        return cells, local, depths

    def _candidates(self, points: Array, nearest: bool) -> tuple[Array, Array]:
        """Pairs of a point and a triangle that may hold it."""
        which, cells = [], []
        for level, keys, members in self._grids:
            wanted = _bucket(points, level)
            first, stop = (np.searchsorted(keys, wanted, side) for side in ("left", "right"))
            counts = stop - first
            which.append(np.repeat(np.arange(len(points)), counts))
            places = np.arange(counts.sum()) + np.repeat(stop - counts.cumsum(), counts)
            cells.append(members[places])
        if nearest:
            lost = np.flatnonzero(np.bincount(np.concatenate(which), minlength=len(points)) == 0)
            for run in runs(slice(0, len(lost)), TILE_POINTS // len(self._centres)):
                which.append(lost[run])
                gaps = points[lost[run], None] - self._centres
                cells.append(np.square(gaps).sum(axis=2).argmin(axis=1))
        return np.concatenate(which), np.concatenate(cells)

    def _local(self, points: Array, cells: Array) -> Array:
        local = np.einsum("kij,kj->ki", self._inverses[cells], points - self._origins[cells])
        curved = np.flatnonzero(self._section.is_curved[cells])
        if len(curved):
            guess, targets, patches = local[curved], points[curved], cells[curved]
            with np.errstate(all="ignore"):
                for _ in range(_NEWTON_STEPS):
                    # Far from its patch a bulge means nothing, and may fold back onto it.
                    shares = barycentric(guess).clip(min=-_MARGIN)
                    guess = shares[:, 1:] / shares.sum(axis=1, keepdims=True)
                    position, jacobian = self._section.mapped(patches, guess)
                    guess = guess + np.einsum("kij,kj->ki", inverted(jacobian), targets - position)
            local[curved] = guess
        return local


def determinants(matrices: Array) -> Array:
    """Of matrices (..., 2, 2)."""
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]


def inverted(matrices: Array) -> Array:
    """The inverses of matrices (..., 2, 2)."""
    adjugates = matrices[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]]
    return adjugates / determinants(matrices)[..., None, None]


def _bucket(points: Array, level: Array) -> Array:
    count = 2**level
    return np.clip(np.nan_to_num(points) * count, 0, count - 1).astype(np.int64) @ [count[1], 1]
