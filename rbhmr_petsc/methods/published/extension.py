"""AdaptiveTrainExtension (Algorithm 3.2), and uniform training beside it."""

from __future__ import annotations

import numpy as np

from ...arrays import EPSILON, Array
from ...errors import NewtonFailure
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Rule
from ...problem.training_table import Training
from ...runtime.team import Team
from ...solvers.reduced_newton import solve_reduced
from .coarse_model import CoarseModel
from .grid import Grid
from .indicators import Indicators
from .load import source_load
from .operator_bases import rule_of
from .qp_indicator import QP_MODES, qp_indicator
from .section import squared_norms
from .snapshot_solver import SnapshotSolver
from .snapshots import Snapshots
from .trained import Trained

_EXACT_INDICATOR_CELLS = 64  # across; exact integrals cost its square for each sample


class Trainer:
    """Builds the training set Ξ_G and its snapshots. All ranks hold the same state."""

    def __init__(
        self, team: Team, discretisation: Discretisation, training: Training, seed: int
    ) -> None:
        self._team, self._training = team, training
        self._random = np.random.default_rng(seed)
        self._coarse = team.on_first(1, lambda one: CoarseModel.of(one, discretisation, training))
        self._coarse_discretisation = discretisation.capped(training.coarse_cells)
        self._solver = SnapshotSolver(team, discretisation, self._coarse.solution)
        self._grid = Grid.point()
        for _ in range(training.quadrature_points):
            self._add_quadrature_point()

    def run(self) -> Trained:
        """The snapshots of the training that the settings ask for."""
        return self._uniform() if self._training.sampling == "uniform" else self._adaptive()

    def _uniform(self) -> Trained:
        shape = self._training.uniform_samples, 3 * self._grid.quadrature_points
        return self._trained(self._solved(self._random.random(shape)))

    def _adaptive(self) -> Trained:
        training = self._training
        coarse_samples = self._grid.spread(training.coarse_samples, self._random)
        known = self._trained(self._solved(coarse_samples))
        if self._needs_more_points(known):
            self._add_quadrature_point()
        snapshots = self._solved(self._grid.samples)
        for m in range(1, training.training_modes + 1):
            self._team.monitor.progress(f"training mode {m} on {len(snapshots)} samples")
            known = self._trained(self._refined(snapshots, known, m))
            snapshots = known.snapshots
            if self._needs_more_points(known):
                self._add_quadrature_point()
                snapshots = self._solved(self._grid.samples)
        return known if snapshots is known.snapshots else self._trained(snapshots)

    def _refined(self, snapshots: Snapshots, known: Trained, m: int) -> Snapshots:
        """SOLVE → ESTIMATE → MARK → REFINE, i_max times or until `max_samples` is reached."""
        training, estimates, indicators = self._training, np.zeros(0), None
        growth = training.samples_per_cell * (8**self._grid.quadrature_points - 1)
        for _ in range(training.refinements):
            room = (training.max_samples - len(snapshots)) // growth
            if room < 1:
                break
            indicators = indicators or self._indicators(known, m)
            if len(estimates) < len(snapshots):
                new = indicators(self._team, snapshots[len(estimates) :])
                estimates = np.append(estimates, new)
            marked = self._grid.marked(estimates, training.marked_fraction, training.age_threshold)
            marked = self._team.broadcast(marked[:room])
            self._grid = self._grid.refined(marked, training.samples_per_cell, self._random)
            if len(marked):
                snapshots += self._solved(self._grid.samples[len(snapshots) :])
        return snapshots

    def _indicators(self, known: Trained, m: int) -> Indicators:
        """For the first m − 1 modes; the small collateral bases are empty too while m is 1."""
        discretisation, training = self._coarse_discretisation, self._training
        modes = known.modes.modes[:, : m - 1]
        if training.integration == "exact":
            section = discretisation.section.capped(_EXACT_INDICATOR_CELLS)
            modes = section.interpolated(discretisation.section, modes)
            discretisation = discretisation.with_spaces(section=section)
            return Indicators(discretisation, self._coarse, modes, {}, Rule.exact(section))
        bases = known.operator
        sizes = bases.sizes(training.coarse_epm_tolerance)
        # With fewer collateral functions than modes the reduced problems are all but singular.
        sizes = {i: max(size, m - 1) if m > 1 else 0 for i, size in sizes.items()}
        small = {i: each.modes[:, : sizes[i]] for i, each in bases.spectra.items()}
        return Indicators(
            discretisation, self._coarse, modes, small, rule_of(bases.epm_indicator())
        )

    def _needs_more_points(self, known: Trained) -> bool:
        """The QP-Indicator. Exact integrals stand in where the EPM fails on the coarse mesh."""
        training, discretisation = self._training, self._coarse_discretisation
        if self._grid.quadrature_points >= training.max_quadrature_points:
            return False
        modes = known.modes.modes[:, :QP_MODES]
        rules = [Rule.exact(discretisation.section)]
        if training.integration == "epm":
            rules.insert(0, rule_of(known.operator.within(training.estimator_tolerance)))
        eigenvalues = known.modes.amplitudes[:QP_MODES] ** 2

        def decide(one: Team) -> bool:
            start = self._coarse.start(discretisation, modes)
            load = source_load(one, discretisation, modes)
            tolerance = np.sqrt(EPSILON)  # the coefficients are read down to about its root
            for rule in rules:
                try:
                    p = solve_reduced(one, discretisation, start, rule, tolerance, load=load)
                except NewtonFailure:
                    continue
                return qp_indicator(eigenvalues, squared_norms(discretisation.x, p.coefficients))
            return False

        return self._team.on_first(1, decide)

    def _add_quadrature_point(self) -> None:
        """G becomes G × G₀, with fewer x-cells in G₀ if `max_samples` demands it."""
        training = self._training
        room = training.max_samples // (len(self._grid.corner) * training.samples_per_cell)
        cells = max(min(training.x_cells, room), 1)
        self._grid = self._grid.extended(cells, training.samples_per_cell, self._random)

    def _solved(self, samples: Array) -> Snapshots:
        return self._solver(self._coarse.parameters(samples))

    def _trained(self, snapshots: Snapshots) -> Trained:
        return Trained(self._team, self._training, self._coarse, snapshots)
