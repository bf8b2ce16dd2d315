"""The states near an expansion, as boxes on tiles of Gauss points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.region import Region, directions, grid
from ..fem.forms.sampling import Sampler
from ..fem.norms.embeddings import Embeddings
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.tiles import Tiles
from ..formulas.graph import Node
from ..formulas.intervals import Interval, exactly, widened
from ..formulas.program import evaluate
from ..linalg.dense import ThinQR
from ..ranges import TILE_POINTS, runs
from ..runtime.team import Team
from .isotropy import isotropy
from .linearisation import Box, Known, Linearisation

# Tiles along x and across, by the section's dimension. Their cost is then a few milliseconds
# in 2D; in 3D each tile along x costs a factorisation.
_COARSE = {1: (96, 128), 2: (48, 2048)}
_FINE_UNVISITED = 512, 256  # a second try in 2D, for a tenth of a second
_FEW_POINTS = 150_000  # so few are quicker to take singly than to try in tiles first
# The finest tiling: unasked, where it takes under a second; else one of some 100 MB.
_CHEAP_TILES, _MOST_TILES = 800_000, 3_000_000
# Operations that the factorisations on the section may take unasked: a fraction of a second's,
# and for each Gauss point those of two passes for the residual.
_CHEAP_OPERATIONS, _OPERATIONS_A_POINT = 3e9, 2e3
_LINES = 100  # of points each way: about what a hyper-reduced solve visits
_FINE_TRIES = 8  # passes that the finest tiles may take, over all multipliers and balls
_CHEAP_PASS = 2_000_000  # points at which the true ranges cost no more than the rest
_CHUNK = 24_000  # tiles: all intervals of a formula's parts are kept at once


@dataclass(frozen=True)
class Boxes:
    """States on some tiles. `wide` holds the ball; in `narrow` only the value leaves the centre."""

    narrow: Box
    wide: Box
    known: Known


class Setting:
    """What all bounds in one space share: its constants, and each region's linearisation."""

    def __init__(self, team: Team, discretisation: Discretisation) -> None:
        self.team, self.discretisation, self.constants = (
            team,
            discretisation,
            Embeddings(discretisation),
        )
        form, self.isotropy = discretisation.form, isotropy(discretisation.form)
        self.linearisations = [
            Linearisation(integrands.formulas, form.state[: region.channels])
            for region in discretisation.regions
            for integrands in [
                form.operator if region is discretisation.domain else region.residual
            ]
        ]

    def is_cheap(self, visit: bool = True) -> bool:
        """Whether the coarse tiles' matrices on the section are quick to factorise.

        That is beside a run that will `visit` every point, or beside one that will not.
        """
        along = _COARSE[self.discretisation.section.dimension][0]
        return self._cheap_rows(visit) >= min(along, self.discretisation.shape[0])

    def coarse(self, p: Expansion, visit: bool = True) -> Tiling:
        """Some thousand tiles, whatever the mesh."""
        visit = visit and bool(np.prod(self.discretisation.shape) <= _CHEAP_PASS)
        return Tiling(self, p, *_COARSE[self.discretisation.section.dimension], visit)

    def tilings(self, p: Expansion, visit: bool = True, cheap: bool = False) -> Iterator[Tiling]:
        """Ever finer and dearer tilings. Without `visit`, only those that skip most points."""
        rows, columns = self.discretisation.shape
        points, most = rows * columns, _CHEAP_TILES if cheap else _MOST_TILES
        share = min(np.sqrt(most / points), 1.0)
        across = max(int(share * columns), min(columns, most // rows), 1)
        along = min(most // across, rows)
        fine = visit and not (cheap and _FINE_TRIES * along > self._cheap_rows(visit))
        if points > _FEW_POINTS or not fine:
            yield self.coarse(p, visit)
        if fine:
            yield Tiling(self, p, along, across, visit=True)
        elif not visit and self.discretisation.section.dimension == 1:
            yield Tiling(self, p, *_FINE_UNVISITED, visit=False)

    def _cheap_rows(self, visit: bool) -> float:
        shape = self.discretisation.shape
        points = np.prod(shape) if visit else _LINES * sum(shape)
        allowed = _CHEAP_OPERATIONS + _OPERATIONS_A_POINT * points
        return float(allowed / self.constants.is_definite.operations)


class Tiling:
    """The regions, cut into at most `along` by `across` tiles.

    The ranges of the state are true if every point is visited. Otherwise they come from the
    ranges of the expansion's factors, and are wider.
    """

    def __init__(self, setting: Setting, p: Expansion, along: int, across: int, visit: bool):
        self.team, self.discretisation, self.constants = (
            setting.team,
            setting.discretisation,
            setting.constants,
        )
        self.isotropy = setting.isotropy
        if not visit:
            basis = ThinQR(p.y)  # terms that cancel would widen the intervals
            p = Expansion(p.x @ basis.r.T, basis.q(), p.spaces)
        self.x = Tiles.of_cells(self.discretisation.x, along)
        self.section = Tiles.of_points(self.discretisation.section, across)
        self.size = self.x.count * self.section.count
        self.domain, *self.sides = (
            TiledRegion(region, derivatives, p, self._tiles(region, across), self.constants, visit)
            for region, derivatives in zip(
                self.discretisation.regions, setting.linearisations, strict=True
            )
        )

    def chunks(self, region: TiledRegion) -> list[Array]:
        """This rank's share of a region's tiles along x, in pieces."""
        pieces = runs(self.team.share(region.along.count), _CHUNK // self.section.count)
        return [np.arange(piece.start, piece.stop) for piece in pieces]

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
        self.sample, self._constants = Sampler(region, p), constants
        self.are_points = self.along.are_points and self.across.are_points
        self._visit = visit or self.are_points
        self._centres: dict[bytes, tuple[Box, Known]] = {}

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
        if not self._visit:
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
