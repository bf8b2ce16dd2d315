"""The paper's collateral bases of a family of integrands: one for each channel or entry."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bases.dictionaries import Dictionary
from ...bases.epm import EmpiricalProjection, adaptive_epm
from ...bases.epm_errors import richer
from ...bases.spectrum import Spectrum
from ...fem.forms.hyper_reduction import Projection, Rule
from ...problem.training_table import Training
from ...runtime.team import Team

Projections = Mapping[Any, EmpiricalProjection]


def absolute(training: Training, spectrum: Spectrum, tolerance: float, power: int = 1) -> float:
    """A tolerance of the table, on a norm or its `power`, in the units of these snapshots."""
    unit = spectrum.errors[0] if training.tolerances == "relative" else 1.0
    return tolerance * unit**power


@dataclass(frozen=True, eq=False)
class OperatorBases:
    """The `spectra` of the operator snapshots, by integrand. No method communicates."""

    team: Team
    spectra: Mapping[Any, Spectrum]
    dictionary: Dictionary
    training: Training

    def sizes(self, tolerance: float) -> dict[Any, int]:
        """The k whose POD errors are within the tolerance."""
        return {
            key: each.count(absolute(self.training, each, tolerance))
            for key, each in self.spectra.items()
        }

    def projections(self, sizes: Mapping[Any, int]) -> Projections:
        """The adaptive EPM for bases of these sizes."""
        return {
            key: adaptive_epm(self.team, each, sizes[key], self.dictionary, *self._limits(each))
            for key, each in self.spectra.items()
        }

    def within(self, tolerance: float) -> Projections:
        """The adaptive EPM for a POD tolerance."""
        return self.projections(self.sizes(tolerance))

    def richer(self, projections: Projections, tolerance: float) -> Projections:
        """The P_k′^L′ against which the estimator compares `projections`."""
        return {
            key: richer(
                self.team,
                projections[key],
                absolute(self.training, each, tolerance),
                *self._limits(each),
            )
            for key, each in self.spectra.items()
        }

    def epm_indicator(self) -> Projections:
        """Algorithm 3.1: the least k′ > k_c whose a priori bound is within tol_k′·ε^c."""
        training, sizes = self.training, {}
        coarse = self.sizes(training.coarse_epm_tolerance)
        goal = training.estimator_factor * training.coarse_epm_tolerance
        for key, finest in self.within(training.estimator_tolerance).items():
            slack = absolute(training, finest.spectrum, goal) - np.sqrt(finest.integration_error)
            enough = finest.spectrum.count(max(slack, 0.0))
            sizes[key] = min(max(enough, coarse[key] + 1), finest.modes)
        return self.projections(sizes)

    def _limits(self, spectrum: Spectrum) -> tuple[float, int]:
        tolerance = absolute(self.training, spectrum, self.training.integration_tolerance, power=2)
        return tolerance, self.training.max_bisections


def rule_of(projections: Projections) -> Rule:
    """The rule that evaluates all integrands at every point that one of the projections reads."""
    supports = np.concatenate([each.support for each in projections.values()])
    points = np.unique(supports) if len(supports) else np.zeros(1, dtype=int)
    return Rule(
        points,
        {
            key: Projection(each.basis, each.coefficient_map[:, points])
            for key, each in projections.items()
        },
    )
