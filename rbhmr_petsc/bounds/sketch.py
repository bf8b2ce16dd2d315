"""Transverse profiles of the error, estimated from a residual.

The residual is tested with a few random combinations of x-eigenfunctions from each octave.
For each, a tridiagonal solve in η with the separable model gives a profile. The profiles
estimate the size of the error, and their POD gives the modes that would reduce it most.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_banded

from ..arrays import Array
from ..bases.pod import pod
from ..fem.discretisation import Discretisation
from ..fem.spectrum import Spectrum
from ..fem.strip import Strip
from ..parallel import Team
from .residual import Residual
from .separable import SeparableModel

_TESTS_AN_OCTAVE = 8


class Sketch:
    """The random test functions for one mesh. Reusing them makes estimates comparable."""

    def __init__(self, team: Team, space: Discretisation, seed: int) -> None:
        self._team, self._space = team, space
        spectrum, random = Spectrum(space.x), np.random.default_rng(seed)
        count, start, weights, eigenvalues = space.x.free_count, 0, [], []
        while start < count:
            band = slice(start, min(2 * start if start >= _TESTS_AN_OCTAVE else start + 1, count))
            start, width = band.stop, band.stop - band.start
            rows = np.zeros((min(width, _TESTS_AN_OCTAVE), count))
            signs = random.choice([-1.0, 1.0], (len(rows), width)) / np.sqrt(len(rows))
            rows[:, band] = np.eye(width) if width == len(rows) else signs
            weights.append(rows)
            eigenvalues += [np.sqrt(spectrum.eigenvalues[band][[0, -1]].prod())] * len(rows)
        self._mine = Strip(team, space.x).unknowns
        tests = team.transpose(spectrum.synthesise(np.vstack(weights)[team.share(len(eigenvalues))]))
        self._tests, self._eigenvalues = tests, np.array(eigenvalues)

    def profiles(
        self, residual: Residual, model: SeparableModel, minus: Residual | None = None
    ) -> ErrorProfiles:
        """The profiles of the error behind a residual, or behind the difference of two."""
        x, y = self._space.x, self._space.y
        loads = self._loads(residual, model) - (self._loads(minus, model) if minus else 0.0)
        eigenvalues = self._eigenvalues[self._team.share(len(self._eigenvalues))]
        along, across, level = (
            y.couple([(model.across[i], i == 2, i == 2)])[..., 0] for i in (1, 2, 0)
        )
        across[[0, -1], 1] += model.walls
        floor = 0.0 if any(y.fixed) else 0.25 / x.length**2  # keeps the constant's solve regular
        profiles = np.zeros((len(loads), y.cells + 1))
        for eigenvalue in np.unique(eigenvalues):
            rows = eigenvalues == eigenvalue
            bands = (max(eigenvalue, floor) * along + across + level)[y.free].T
            profiles[rows, y.free] = solve_banded((1, 1), bands, loads[rows].T, check_finite=False).T
        return ErrorProfiles(self._team, self._space, profiles, eigenvalues)

    def _loads(self, residual: Residual, model: SeparableModel) -> Array:
        """The residual tested with this rank's share of the test functions."""
        x = self._space.x
        stiffness = x.test(model.along) / x.test(np.ones_like(model.along))
        loads = self._team.sum((self._tests / stiffness[x.free][self._mine]) @ residual.along)
        loads = loads[self._team.share(len(loads))]
        return loads if residual.across is None else loads @ residual.across.T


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
