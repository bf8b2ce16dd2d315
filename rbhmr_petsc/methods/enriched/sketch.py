"""Transverse profiles of the error, estimated from a residual.

The residual is tested with a few random combinations of x-eigenfunctions from each octave.
For each, a tridiagonal solve in η with the frozen model gives a profile. The profiles
estimate the size of the error, and their POD gives the modes that would reduce it most.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded

from ...arrays import Array
from ...bases.pod import pod
from ...bounds.residual import Residual
from ...fem.discretisation import Discretisation
from ...fem.spectrum import Spectrum
from ...fem.strip import Strip
from ...runtime.team import Team
from .frozen import FrozenModel

_TESTS_AN_OCTAVE = 8


class Sketch:
    """Estimates for one mesh."""

    def __init__(self, team: Team, space: Discretisation, seed: int) -> None:
        self._team, self._space = team, space
        self._spectrum, self._random = Spectrum(space.x), np.random.default_rng(seed)
        edges = [*range(_TESTS_AN_OCTAVE), *(_TESTS_AN_OCTAVE << np.arange(40))]
        edges = np.unique(np.minimum(edges, space.x.free_count))
        self._bands = [slice(*ends) for ends in pairwise(edges)]
        extremes = self._spectrum.eigenvalues[np.array([edges[:-1], edges[1:] - 1])]
        counts = np.minimum(np.diff(edges), _TESTS_AN_OCTAVE)
        self._eigenvalues = np.repeat(np.sqrt(extremes).prod(axis=0), counts)

    def profiles(
        self, residual: Residual, model: FrozenModel, minus: Residual | None = None
    ) -> ErrorProfiles:
        """The profiles of the error behind a residual, or behind the difference of two."""
        x, y, mine = self._space.x, self._space.y, Strip(self._team, self._space.x).unknowns
        at_nodes = np.minimum(2 * np.arange(x.cells + 1), 2 * x.cells - 1)[x.free][mine]
        tests, zones = self._tests() / model.factor[at_nodes], model.zone[at_nodes]
        eigenvalues = self._eigenvalues[self._team.share(len(self._eigenvalues))]
        profiles = np.zeros((len(eigenvalues), y.cells + 1))
        for zone in range(len(model.diffusion)):
            rows = np.flatnonzero(zones == zone)
            loads = self._loads(tests, residual, rows)
            loads = loads - self._loads(tests, minus, rows) if minus else loads
            profiles[:, y.free] += self._responses(model, zone, eigenvalues, loads)
        return ErrorProfiles(self._team, self._space, profiles, eigenvalues)

    def _tests(self) -> Array:
        """New test functions, at this rank's nodes. Enrichment would learn to please old ones."""
        weights = []
        for band in self._bands:
            width = band.stop - band.start
            rows = np.zeros((min(width, _TESTS_AN_OCTAVE), self._space.x.free_count))
            signs = (self._random.integers(0, 2, (len(rows), width)) * 2.0 - 1) / np.sqrt(len(rows))
            rows[:, band] = np.eye(width) if width == len(rows) else signs
            weights.append(rows)
        share = np.vstack(weights)[self._team.share(len(self._eigenvalues))]
        return self._team.transpose(self._spectrum.synthesise(share) if len(share) else share)

    def _loads(self, tests: Array, residual: Residual, rows: Array) -> Array:
        """Some rows of the residual, tested with this rank's share of the test functions."""
        some = slice(None) if len(rows) == len(residual.along) else rows
        loads = self._team.sum(tests[:, some] @ residual.along[some])[self._team.share(len(tests))]
        return loads if residual.across is None else loads @ residual.across.T

    def _responses(self, model: FrozenModel, zone: int, eigenvalues: Array, loads: Array) -> Array:
        y = self._space.y
        by_value = np.stack(
            [model.diffusion[zone, 0], model.advection[zone], model.reaction[zone]], 1
        )
        masses = y.couple([(by_value, False, False)])[y.free].transpose(1, 0, 2)
        stiffness = y.couple([(model.diffusion[zone, 1], True, True)])[..., 0]
        stiffness[[0, -1], 1] += model.walls[zone]
        floor = 0.0 if any(y.fixed) else 0.25 / self._space.x.length**2  # keeps solves regular
        for eigenvalue in np.unique(eigenvalues):
            rows = eigenvalues == eigenvalue
            # Advection is skew; half its size keeps the stand-in from overstating the sum.
            bands = (
                masses @ [max(eigenvalue, floor), np.sqrt(eigenvalue) / 2, 1] + stiffness[y.free].T
            )
            loads[rows] = solve_banded((1, 1), bands, loads[rows].T, check_finite=False).T
        return loads


class ErrorProfiles:
    """Profiles (rows) with their x-eigenvalues. `size` estimates the error in H¹."""

    def __init__(self, team: Team, space: Discretisation, profiles: Array, eigenvalues: Array):
        self._team, self._space = team, space
        self._profiles, self._eigenvalues = profiles, eigenvalues
        self.size = float(np.sqrt(team.sum(self._energies(profiles).sum())))

    def new_modes(self, modes: Array, reduction: float, most: int) -> Array:
        """Up to `most` modes (NY+1, k) that cut the error outside `modes` by `reduction`."""
        step = self._space.y.step
        rest = self._profiles - (self._profiles @ modes * step) @ modes.T
        energies, lengths = self._energies(rest), np.linalg.norm(rest, axis=1)
        rest *= (np.sqrt(energies) / np.where(lengths > 0, lengths, 1.0))[:, None]
        tolerance = reduction * np.sqrt(self._team.sum(energies.sum()))
        return pod(self._team, rest, most, tolerance).modes

    def _energies(self, profiles: Array) -> Array:
        _, along, across = self._space.norm_weights
        step, rise = self._space.y.step, np.diff(profiles, axis=1)
        squares, slopes = (np.einsum("ij,ij->i", each, each) for each in (profiles, rise))
        return along * self._eigenvalues * squares * step + across * slopes / step
