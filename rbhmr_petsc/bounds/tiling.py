"""The states near an expansion, as boxes on tiles of Gauss points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.region import Region, directions, grid
from ..fem.forms.sampling import Sampler
from ..fem.norms.dual import dense_sizes
from ..fem.norms.embeddings import Embeddings
from ..fem.spaces.definite import band_width
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.tiles import Tiles
from ..formulas.graph import Node
from ..formulas.intervals import Interval, exactly, widened
from ..formulas.program import evaluate
from ..linalg.dense import ThinQR
from ..ranges import BATCH_ENTRIES, TILE_POINTS, runs
from ..runtime.memory import fits
from ..runtime.team import Team
from .isotropy import isotropy
from .linearisation import Box, Known, Linearisation

# Tiles along x and across, by the section's dimension. Their cost is then a few milliseconds
# in 2D; in 3D each tile along x may cost a factorisation.
COARSE = {1: (96, 128), 2: (48, 2048)}
# The finest tiling: unasked, where it takes under a second; and on request.
_CHEAP_TILES, _MOST_TILES = 800_000, 3_000_000
# Operations that factorisations may take unasked: a fraction of a second's, and for each Gauss
# point those of two passes for the residual.
_CHEAP_OPERATIONS, _OPERATIONS_A_POINT = 3e9, 2e3
_FINE_TRIES = 8  # passes that the finest tiles may take, over all multipliers and balls
_TILE_BYTES = 250  # the ranges of the state, and the entries of a lower form


@dataclass(frozen=True)
class Boxes:
    """States on some tiles. `wide` holds the ball; in `narrow` only the value leaves the centre."""

    narrow: Box
    wide: Box
    known: Known


class Setting:
    """What all bounds in one space share: its constants, and each region's linearisation."""

    def __init__(self, team: Team, discretisation: Discretisation) -> None:
        self.team, self.discretisation = team, discretisation
        self.constants = Embeddings(discretisation)
        self.worst_point = 0  # along x: where the last form lacked most mass
        self.section_tiles = cache(partial(Tiles.of_points, discretisation.section))
        form, self.isotropy = discretisation.form, isotropy(discretisation.form)
        self.linearisations = [
            Linearisation(integrands.formulas, form.state[: region.channels])
            for region in discretisation.regions
            for integrands in [
                form.operator if region is discretisation.domain else region.residual
            ]
        ]

    def is_cheap(self, visit: bool = True) -> bool:
        """Whether the norms are, beside a run that will `visit` every point or one that will not.

        Lines have dense eigenproblems. Triangles need about as many factorisations as coarse tiles.
        """
        dense = sum(float(size) ** 3 for size in dense_sizes(self.discretisation))
        if visit and dense > self._allowed(visit):
            return False
        return bool(self.discretisation.section.lines) or self._factorises(self._rows, visit, True)

    def fits(self, p: Expansion, cheap: bool) -> bool:
        """Whether the memory holds a proof by sections: the residual, and what each rank keeps."""
        discretisation, (rows, columns) = self.discretisation, self.discretisation.shape
        dense = 5 * sum(size**2 for size in dense_sizes(discretisation))
        factors = 2 * p.x.shape[1] * (2 * rows + discretisation.domain.channels * columns)
        own = 8 * (dense + factors) + (0 if discretisation.section.lines else self._band_bytes)
        tiles = min(rows * columns, _CHEAP_TILES if cheap else _MOST_TILES)
        shared = 3 * 8 * discretisation.unknowns + _TILE_BYTES * tiles
        return fits(self.team, shared + own * self.team.size)

    def coarse(self, p: Expansion, visit: bool = True, cheap: bool = True) -> Tiling:
        """Some thousand tiles, whatever the mesh."""
        counts = COARSE[self.discretisation.section.dimension]
        true_ranges = visit and self._points <= _MOST_TILES
        return Tiling(self, p, *counts, true_ranges, self._factorises(self._rows, visit, cheap))

    def tilings(self, p: Expansion, visit: bool = True, cheap: bool = False) -> Iterator[Tiling]:
        """Ever finer and dearer tilings. Without `visit`, only those that skip most points."""
        (rows, columns), most = self.discretisation.shape, _CHEAP_TILES if cheap else _MOST_TILES
        share = min(np.sqrt(most / self._points), 1.0)
        across = max(int(share * columns), min(columns, most // rows), 1)
        along = min(most // across, rows)
        factorises = self._factorises(_FINE_TRIES * along, visit, cheap)
        if self._points > BATCH_ENTRIES or not (visit and factorises):  # else points are as quick
            yield self.coarse(p, visit, cheap)
        if visit:
            yield Tiling(self, p, along, across, visit, factorises)
        elif len(self.discretisation.section.lines) == 1:
            yield Tiling(self, p, 4 * COARSE[1][0], 4 * COARSE[1][1], visit=False)

    def _allowed(self, visit: bool) -> float:
        return _CHEAP_OPERATIONS + _OPERATIONS_A_POINT * self._points * visit

    def _factorises(self, count: int, visit: bool, cheap: bool) -> bool:
        """Whether so many of the section's matrices can be afforded."""
        operations = float(count) * self.discretisation.section.size * self._width**2
        in_time = not cheap or operations <= self._allowed(visit)
        return in_time and fits(self.team, self._band_bytes * self.team.size)

    @property
    def _points(self) -> int:
        return math.prod(self.discretisation.shape)

    @property
    def _rows(self) -> int:
        return min(COARSE[self.discretisation.section.dimension][0], self.discretisation.shape[0])

    @property
    def _band_bytes(self) -> int:
        """A factor, or the blocks of an inverse; with room for the pattern and the entries."""
        return 4 * 8 * self.discretisation.section.size * self._width

    @cached_property
    def _width(self) -> int:
        return band_width(self.discretisation.section)


class Tiling:
    """The regions, cut into at most `along` by `across` tiles.

    The ranges of the state are true if every point is visited. Otherwise they come from the
    ranges of the expansion's factors, and are wider. Unless it `factorises`, the proofs on it
    assemble no matrix on the section.
    """

    def __init__(
        self,
        setting: Setting,
        p: Expansion,
        along: int,
        across: int,
        visit: bool,
        factorises: bool = True,
    ) -> None:
        self.team, self.discretisation = setting.team, setting.discretisation
        self.constants, self.factorises = setting.constants, factorises
        self.isotropy, self._setting = setting.isotropy, setting
        self.x = Tiles.of_cells(self.discretisation.x, along)
        self.section = setting.section_tiles(across)
        self.size = self.x.count * self.section.count
        self.domain, *self.sides = (
            TiledRegion(region, derivatives, p, self._tiles(region, across), self.constants, visit)
            for region, derivatives in zip(
                self.discretisation.regions, setting.linearisations, strict=True
            )
        )

    @property
    def suspects(self) -> Array:
        """The tile (1,) along x that is likeliest to fail, going by other tilings."""
        return np.searchsorted(self.x.edges, [self._setting.worst_point], "right") - 1

    def suspect(self, row: int) -> None:
        """Tell other tilings of such a tile."""
        self._setting.worst_point = self.x.middles[row]

    def chunks(self, region: TiledRegion, subject: str) -> Iterator[Array]:
        """This rank's share of a region's tiles along x, in pieces that fit the cache."""
        count = region.along.count
        for piece in runs(self.team.share(count), TILE_POINTS // 2 // self.section.count):
            self.announce(subject, piece.start, count)
            yield np.arange(piece.start, piece.stop)

    def announce(self, subject: str, row: int, count: int) -> None:
        """Show how far rank 0 has come with its share of `count` tiles along x."""
        done = min(row * self.team.size / count, 1.0)
        self.team.monitor.progress(f"bounding {subject} on {self.size:,} tiles: {done:.0%}")

    def _tiles(self, region: Region, across: int) -> tuple[Tiles, Tiles]:
        whole = region.across is self.discretisation.section
        return (
            Tiles.of_points(region.along, 1) if region.end else self.x,
            self.section if whole else Tiles.of_points(region.across, across),
        )


class TiledRegion:
    """Arrays over its tiles broadcast to (some tiles `along`, all tiles `across`)."""

    def __init__(
        self,
        region: Region,
        derivatives: Linearisation,
        p: Expansion,
        tiles: tuple[Tiles, Tiles],
        constants: Embeddings,
        visit: bool,
    ) -> None:
        self.region, self.derivatives, (self.along, self.across) = region, derivatives, tiles
        self._p, self._constants = p, constants
        self.are_points = self.along.are_points and self.across.are_points
        self._visit = visit or self.are_points
        self._centres: dict[bytes, tuple[Box, Known]] = {}

    @cached_property
    def sample(self) -> Sampler:
        """The expansion on the region's points."""
        if self._visit:
            return Sampler(self.region, self._p)
        basis = ThinQR(self._p.y)  # terms that cancel would widen the intervals
        return Sampler(self.region, Expansion(self._p.x @ basis.r.T, basis.q(), self._p.spaces))

    def boxes(self, rows: Array, radius: float = 0.0) -> Boxes:
        """All states p + e with ‖e‖ ≤ radius, on the tiles `rows` (k,) along x."""
        centre, known = self._centres.get(rows.tobytes()) or self._centre(rows)
        if not self.are_points:
            self._centres[rows.tobytes()] = centre, known
        if not radius or self.derivatives.is_affine:
            return Boxes(centre, centre, known)
        value, *slopes = self.derivatives.state
        narrow = {**centre, value: widened(centre[value], self._constants.sup * radius)}
        # One Gauss point holds at most the whole norm.
        wide, steepest = dict(narrow), radius / np.sqrt(self.lightest(rows))
        for name, weight in zip(slopes, self._constants.weights[1:], strict=False):
            wide[name] = widened(centre[name], steepest / np.sqrt(weight))
        return Boxes(narrow, wide, known)

    def is_continuous(self, boxes: Boxes) -> bool:
        """Whether the integrands are defined and continuous on the boxes."""
        derivatives, states = self.derivatives, (boxes.wide, boxes.known)
        return derivatives.is_finite(*states) and not derivatives.may_jump(*states)

    def measures(self, rows: Array) -> Array:
        """The sum of the Gauss weights in each tile."""
        return np.outer(self.along.measures[rows], self.across.measures)

    def lightest(self, rows: Array) -> Array:
        """The least Gauss weight in each tile."""
        return np.outer(self.along.least_weights[rows], self.across.least_weights)

    def _centre(self, rows: Array) -> tuple[Box, Known]:
        x = _picked(self.along.variables["x"], (rows, None))
        box, state = {"x": x, **self.across.variables}, self.derivatives.state
        channels = {} if self.derivatives.is_affine else {name: i for i, name in enumerate(state)}
        if not self._visit or not (channels or self.derivatives.data):
            return box | {name: self._from_factors(rows, i) for name, i in channels.items()}, {}
        if self.are_points:
            return box | {name: exactly(self._state(rows, i)) for name, i in channels.items()}, {}
        parts = [
            self._visited(rows[part], channels) for part in runs(slice(0, len(rows)), self._batch)
        ]
        found = {key: _stacked([part[key] for part in parts]) for key in parts[0]}
        return box | {name: found.pop(name) for name in channels}, found

    @cached_property
    def _batch(self) -> int:
        """Tiles along x whose points fit the cache."""
        points = self.along.edges[-1] * self.across.edges[-1]
        return int(2 * TILE_POINTS * self.along.count // points)

    def _visited(self, rows: Array, channels: dict[str, int]) -> dict[Any, Interval]:
        """The true ranges of the state by name, and of the data by node."""
        points, starts = self.along.members(rows)
        place = grid(self.along.points, self.across.points, points)
        values: dict[str | Node, Array] = {
            **{name: self._state(points, i) for name, i in channels.items()},
            **{node: evaluate(node, **place) for node in self.derivatives.data},
        }
        groups = [slice(*ends) for ends in zip(starts, [*starts[1:], len(points)], strict=True)]
        return {
            key: tuple(
                self.across.ranges(np.array([extreme(each[group], 0) for group in groups]), 1)[end]
                for end, extreme in enumerate((np.min, np.max))
            )
            for key, each in values.items()
        }

    def _state(self, points: Array, channel: int) -> Array:
        i, j = directions(channel)
        return self.sample.along[i][points] @ self.sample.across[j].T

    def _from_factors(self, rows: Array, channel: int) -> Interval:
        (a, a_spread), (b, b_spread) = (
            each[order] for each, order in zip(self._factors, directions(channel), strict=True)
        )
        a, a_spread = a[rows], a_spread[rows]
        spread = np.abs(a) @ b_spread.T + a_spread @ (np.abs(b) + b_spread).T
        return widened(exactly(a @ b.T), spread)

    @cached_property
    def _factors(self) -> list[list[tuple[Array, Array]]]:
        """The middle and the half width of each factor's range, by direction and derivative."""
        return [
            [((low + high) / 2, (high - low) / 2) for low, high in map(tiles.ranges, factors)]
            for tiles, factors in (
                (self.along, self.sample.along),
                (self.across, self.sample.across),
            )
        ]


def _stacked(parts: list[Interval]) -> Interval:
    return np.vstack([low for low, _ in parts]), np.vstack([high for _, high in parts])


def _picked(interval: Interval, index: Any) -> Interval:
    low, high = interval
    return exactly(low[index]) if low is high else (low[index], high[index])
