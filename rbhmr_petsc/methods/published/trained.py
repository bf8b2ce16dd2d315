"""The last lines of Adaptive-RB-HMR (Algorithm 3.3): the bases that a set of snapshots gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ...bases.dictionaries import Dictionary
from ...bases.spectrum import Spectrum
from ...fem.forms.hyper_reduction import Rule
from ...fem.forms.weak_form import Integrands
from ...problem.training_table import Training
from ...runtime.team import Team
from .coarse_model import CoarseModel
from .operator_bases import OperatorBases, Projections, absolute, rule_of
from .section import line_of
from .snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Trained:
    """Snapshots with their bases. Each basis is built on first use, by all ranks together."""

    team: Team
    training: Training
    coarse: CoarseModel
    snapshots: Snapshots

    @cached_property
    def modes(self) -> Spectrum:
        """The POD of the solution snapshots."""
        return self.team.on_first(1, self.snapshots.mode_spectrum)

    @property
    def mode_count(self) -> int:
        """The m whose POD error is within ε^HMR, and at least one if there is one."""
        tolerance = absolute(self.training, self.modes, self.training.mode_tolerance)
        return min(max(self.modes.count(tolerance), 1), len(self.modes.amplitudes))

    @cached_property
    def operator(self) -> OperatorBases:
        """The collateral bases of the channels."""
        return self._bases(self.snapshots.discretisation.form.operator)

    @cached_property
    def derivative(self) -> OperatorBases:
        """The second collateral bases, of the entries of the Fréchet derivative."""
        return self._bases(self.snapshots.discretisation.form.jacobian)

    @cached_property
    def projections(self) -> Projections | None:
        """P_k^L for ε^EPM; None in the variant without the EPM."""
        exact = self.training.integration == "exact"
        return None if exact else self.operator.within(self.training.epm_tolerance)

    @cached_property
    def rule(self) -> Rule:
        """The transverse rule of the reduced problem."""
        if self.projections is None:
            return Rule.exact(self.snapshots.discretisation.section)
        return rule_of(self.projections)

    @cached_property
    def jacobian_rule(self) -> Rule | None:
        """The rule of Newton's Jacobian, where that is not the derivative of the residual."""
        if self.projections is None or self.training.jacobian != "collateral":
            return None
        return rule_of(self.derivative.within(self.training.epm_tolerance))

    @cached_property
    def richer(self) -> tuple[Projections, Projections] | None:
        """The estimator's P_k′^L′ for the channels and for the derivative."""
        if self.projections is None:
            return None
        tolerance = self.training.estimator_factor * self.training.epm_tolerance
        return self.operator.richer(self.projections, tolerance), self.derivative.within(tolerance)

    def _bases(self, integrands: Integrands) -> OperatorBases:
        y, training = line_of(self.snapshots.discretisation), self.training
        dictionary = Dictionary.of_kind(
            training.functionals, y.points, y.weights, training.functional_width
        )
        spectra = self.snapshots.spectra(self.team, integrands)
        return OperatorBases(self.team, spectra, dictionary, training)
