"""Transverse profiles of the error, estimated from a residual.

The residual is tested with a few random functions from each octave of x-frequencies. For each,
a solve on the section with the frozen model gives a profile. The profiles indicate the size of
the error, and their POD gives the modes that would reduce it most.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bases.pod import pod
from ...bounds.residual import Residual
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.octaves import octaves
from ...fem.spaces.strip import Strip
from ...runtime.team import Team
from .frozen import FrozenModel
from .responses import Responses


class Sketch:
    """Error indicators for one mesh."""

    def __init__(self, team: Team, discretisation: Discretisation, seed: int) -> None:
        self._team, self._discretisation = team, discretisation
        self._octaves, self._random = octaves(discretisation.x), np.random.default_rng(seed)
        self._share = team.share(len(self._octaves.eigenvalues))
        self._responses = Responses(discretisation)

    def profiles(self, residual: Residual, model: FrozenModel) -> ErrorProfiles:
        """The profiles of the error behind a residual."""
        x, section = self._discretisation.x, self._discretisation.section
        at_nodes = x.nearest_points[x.free][Strip(self._team, x).unknowns]
        tests, zones = self._tests() / model.factor[at_nodes], model.zone[at_nodes]
        eigenvalues = self._octaves.eigenvalues[self._share]
        profiles = np.zeros((len(eigenvalues), section.size))
        for zone in range(len(model.diffusion)):
            rows = np.flatnonzero(zones == zone)
            loads = self._loads(tests, residual, rows)
            profiles[:, section.free] += self._responses(model, zone, eigenvalues, loads)
        return ErrorProfiles(self._team, self._discretisation, profiles, eigenvalues)

    def _tests(self) -> Array:
        """New test functions, at this rank's nodes. Enrichment would learn to please old ones."""
        mine = Strip(self._team, self._discretisation.x).unknowns
        return self._team.transpose(self._octaves.draw(self._random, self._share), mine)

    def _loads(self, tests: Array, residual: Residual, rows: Array) -> Array:
        """Some rows of the residual, tested with this rank's share of the test functions."""
        some = slice(None) if len(rows) == len(residual.along) else rows
        loads = self._team.sum(tests[:, some] @ residual.along[some])[self._share]
        return loads if residual.across is None else loads @ residual.across.T


class ErrorProfiles:
    """Profiles (rows) with their x-eigenvalues. `indicator` estimates the error in H¹."""

    def __init__(
        self, team: Team, discretisation: Discretisation, profiles: Array, eigenvalues: Array
    ):
        self._team, self._discretisation = team, discretisation
        self._profiles, self._eigenvalues = profiles, eigenvalues
        self.indicator = float(np.sqrt(team.sum(self._energies(profiles).sum())))

    def new_modes(self, modes: Array, reduction: float, most: int | None) -> Array:
        """Up to `most` modes (nodes, k) that cut the error outside `modes` by `reduction`."""
        rest = self._profiles - (self._profiles @ modes / len(modes)) @ modes.T
        energies, lengths = self._energies(rest), np.linalg.norm(rest, axis=1)
        rest *= (np.sqrt(energies) / np.where(lengths > 0, lengths, 1.0))[:, None]
        tolerance = reduction * np.sqrt(self._team.sum(energies.sum()))
        return pod(self._team, rest, most, tolerance).modes

    def _energies(self, profiles: Array) -> Array:
        norm = self._discretisation.norm
        squares, slopes = (
            np.einsum("ij,ij->j", rows, rows)
            for rows in (norm.value_rows(profiles.T), norm.gradient_rows(profiles.T))
        )
        return norm.typical[1] * self._eigenvalues * squares + slopes
