"""The entries of [outputs] under an accuracy: their errors, and those that have no limit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import ROUNDING, Array
from ...fem.adaptivity.towards import sizes_at
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.sampling import Sampler
from ...fem.forms.weak_form import STATE, Integrands
from ...fem.functionals.cubature import THINNEST
from ...fem.functionals.measures import extremes
from ...fem.functionals.outputs import held_values, output_named, output_of, reference_point
from ...fem.functionals.pointwise import evaluate_at
from ...fem.functionals.quadrature import Quadrature
from ...fem.norms.physical import l2_norm
from ...fem.spaces.expansion import Expansion
from ...formulas.derivatives import derivative
from ...formulas.graph import ZERO, Node, apply, ordered, substitute, variable
from ...problem.equation import Output
from ...problem.geometry import AXES
from ...ranges import evenly
from ...runtime.team import Team
from .budget import BUDGET
from .estimate import Estimate

# Of its cell: the error at a point may vanish by chance, but not at these distances from it too.
_NEIGHBOURS = np.array([0.0, -0.15, -0.05, 0.05, 0.15])
_SAMPLED_LINES, _MOST_POINTS = 128, 1e8  # each way, for a range; and for one integral
_DEVIATIONS = 4  # standard ones, which stand for the range of a gradient: that may be infinite
_AT_A_POINT = 1e-7  # of the domain: a singular point so near an output is the same point
_CHEAP, _MOST_BLURRED = 2e4, 10  # unknowns and rounds, for which a small value is worth seeking
_NO_GAIN, _NO_DIGIT = 0.9, 0.1  # of the error before; and of the value


def holds_gradient(output: Output) -> bool:
    """Whether it reads ∇p."""
    return any(f"p_{axis}" in output.formula.variables for axis in AXES)


class OutputError:
    """One output of a round's solution, against that of the richer one. All ranks agree on:

    value, error   the solution's, and the estimate of its absolute error
    scale          what the accuracy is a share of: ∫ |integrand|, or the expression's range
    natural        by how much it would change if p were all wrong
    local          for each axis, the error at a point that is due to its own cell
    """

    def __init__(
        self, team: Team, name: str, estimate: Estimate, accuracy: float, before: OutputError | None
    ) -> None:
        self._team, self.name, self._estimate, self._accuracy = team, name, estimate, accuracy
        self._form = form = estimate.discretisation.form
        self.output = output = output_named(form, name)
        own, self._richer = self._of(estimate.p), self._of(estimate.richer)
        self.value, self.scale = own.value, self._richer.magnitude
        self._last = estimate.p, own.value
        self._far = self._change = abs(own.value - self._richer.value)
        self.local, self._is_pinpointed = np.zeros(len(form.axes)), True
        if output.point is not None:
            found = self._around(estimate.discretisation), self._range(estimate.rich)
            (self.local, self._change), self.scale = team.broadcast(found)
            extents = [estimate.rich.x.length, *[1.0] * (len(form.axes) - 1)]
            sizes = sizes_at(estimate.discretisation, self.point) / extents
            self._is_pinpointed = (
                sizes[self.axes].max(initial=1.0 * (not self.axes.any())) < _AT_A_POINT
            )
        self._quadrature = own.error + self._richer.error
        self.natural, self._is_undecided = self._natural(), False
        self._plateau = self._on_a_plateau()
        self.error = self._change / BUDGET.shown + self._quadrature + self._plateau
        self._diverges = self._is_divergent()
        if not np.isfinite(self.error):  # perhaps only since p undershoots by its error
            shifts = accuracy * self._range_of_p * np.array([1, -1])
            self._is_undecided = any(np.isfinite(self._shifted(each).value) for each in shifts)
        self._diverging: int = 0
        self._blurred: int = 0
        self._flat: int = 0
        if before and before.miss > 1:  # so this mesh was made for it
            has_moved = 2 * abs(self.value - before.value) > min(self._change, before._change)
            has_moved |= bool(self.local.max() > self._far / 2)
            if has_moved and self.error >= _NO_GAIN * before.error:
                self._diverging = before._diverging + 1
            if not self.error <= _NO_DIGIT * self.scale:
                self._blurred = before._blurred + 1
            if self._plateau > max(before._plateau / 2, self._allowed * self.scale):
                self._flat = before._flat + 1

    @property
    def point(self) -> Array:
        """The reference coordinates of an output at a point."""
        return np.array(reference_point(self._form, self.output))

    @property
    def axes(self) -> Array:
        """Those along which its cell should shrink."""
        return 10 * self.local > self.local.max()

    @property
    def steps(self) -> int:
        """Of the grading towards it: few for a near miss, and many towards a singular point."""
        return 5 if self._diverging else 3 if self.miss > 25 else 1

    @property
    def is_elusive(self) -> bool:
        """Whether it may be zero or have no limit, which more rounds must tell."""
        is_singular = holds_gradient(self.output) or self._estimate.in_l2
        return self.miss > 1 and bool(self._blurred or (is_singular and self._diverging))

    @property
    def miss(self) -> float:
        """The error over what is allowed; 0 if no mesh would help."""
        if not np.isfinite(self.error):
            return 1 / self._allowed * (self._is_undecided and not self._is_given_up)
        if self.has_no_limit or self._is_nothing:
            return 0.0
        return self.error / (self._allowed * self.scale or float(np.finfo(float).tiny))

    @property
    def far_miss(self) -> float:
        """The same for the part that refinement at a point would leave."""
        is_local = self.local.max() > self._far / 2
        return 0.0 if is_local else self.miss

    @property
    def obstacle(self) -> str | None:
        """Why no finer mesh would help it."""
        if self.miss > 1 and self._flat >= 2:
            return "p lies within its error of a condition's threshold over a whole region"
        if self.miss > 1 and self._quadrature > self._allowed * self.scale:
            return "its integrand is too singular, or jumps over too large a surface"
        return None

    @property
    def precision(self) -> float:
        """How small it is, beside what the solution as a whole would make it."""
        if (self._is_undecided or self._is_touchy) and self.miss:  # as a root is, near 0
            return 0.0
        return min(self.scale / self.natural, 1.0) if self.natural > 0 and self.miss else 1.0

    @property
    def has_no_limit(self) -> bool:
        """Whether it goes on changing undiminished. Only a singularity can cause that."""
        is_singular = holds_gradient(self.output) or self._estimate.in_l2
        is_singular &= self._diverging >= 2 and self._is_pinpointed
        return self._diverges or (is_singular and not self._is_nothing)

    def is_kept_by(self, p: Expansion) -> bool:
        """Whether an approximation of the solution has nearly the same output."""
        allowed = max(BUDGET.modes / 2 * self._accuracy * self.scale, self._noise)
        return not (self.miss and abs(self._value_of(p) - self.value) > allowed)

    def delivered(self, p: Expansion) -> tuple[float, float]:
        """The value and the error of such an approximation."""
        value = self._value_of(p)
        return value, np.inf if self.has_no_limit else self.error + abs(value - self.value)

    @property
    def note(self) -> str | None:
        """Why the accuracy does not cover it."""
        if self.has_no_limit:
            return (
                f"The output {self.name} has no limit: it goes on changing as the mesh is refined, "
                "as at a singular point. Its value is only that of this mesh."
            )
        if not np.isfinite(self.value):
            return f"The output {self.name} is undefined somewhere on the computed solution."
        if self._is_nothing and self.error > self._accuracy * max(self.scale, abs(self.value)):
            if _NO_DIGIT * abs(self.value) > self.error:
                return f"The output {self.name} is so small that rounding leaves it few digits."
            return f"The output {self.name} is zero to within {abs(self.value) + self.error:.0e}."
        return None

    @property
    def _allowed(self) -> float:
        return BUDGET.outputs * self._accuracy

    @property
    def _noise(self) -> float:
        """What rounding leaves. Slopes lose more, in thin cells."""
        floor = self._estimate.floor if holds_gradient(self.output) else 0.0
        return self.natural * max(floor, 10 * ROUNDING, ROUNDING * self._level)

    @property
    def _is_nothing(self) -> bool:
        """Whether its scale is 0, as far as can be told: no error is a small share of that."""
        is_small = self.error <= self._allowed * self.natural
        return self.error <= self._noise or (is_small and self._is_given_up)

    @property
    def _is_given_up(self) -> bool:
        is_dear = holds_gradient(self.output) or self._estimate.discretisation.unknowns > _CHEAP
        return self._blurred >= (3 if is_dear else _MOST_BLURRED)

    def _shifted(self, by: float) -> Quadrature:
        """Of the richer solution plus a constant."""
        formula = substitute(self.output.formula, {"p": variable("p") + by})
        return self._of(self._estimate.richer, self._allowed / 2, formula)

    def _on_a_plateau(self) -> float:
        """Where p lies flat on a condition's threshold, the errors of both solutions look alike."""
        nodes, estimate = ordered([self.output.formula]), self._estimate
        conditions = any(n.operation in ("lt", "le") and "p" in n.variables for n in nodes)
        if not conditions or held_values(self._form, self.output):
            return 0.0
        error = l2_norm(estimate.rich, estimate.richer - estimate.p) / np.sqrt(estimate.rich.volume)
        error = max(self._team.broadcast(error), 100 * ROUNDING * self._range_of_p * self._level)
        above, below = self._shifted(error), self._shifted(-error)
        return float(np.fmax(abs(above.value - below.value) - above.error - below.error, 0.0)) / 8

    def _is_divergent(self) -> bool:
        """Whether ever thinner pieces at a singularity of the integrand go on adding as much."""
        if not self._richer.error > self._allowed * self.scale / 2:
            return False
        richer, thinner = self._estimate.richer, THINNEST ** (np.array([1, 2]) / 3)
        first, second = (self._of(richer, thinnest=each).magnitude for each in thinner)
        return self.scale - second >= _NO_GAIN * (second - first) > self._allowed * self.scale

    def _of(
        self, p: Expansion, tolerance: float = 0.0, formula: Node | None = None, **how: float
    ) -> Quadrature:
        output = replace(self.output, formula=formula or self.output.formula)
        how |= {"tolerance": tolerance or self._allowed / 4, "most_points": _MOST_POINTS}
        return output_of(self._team, self._form, p, output, **how)

    def _value_of(self, p: Expansion) -> float:
        if p is not self._last[0]:
            self._last = p, self._of(p).value
        return self._last[1]

    def _natural(self) -> float:
        estimate, formula = self._estimate, self.output.formula
        low, high = extremes(self._team, estimate.richer, everywhere=False)
        slope = estimate.seminorm / np.sqrt(estimate.rich.volume)
        level = high - low if estimate.seminorm else abs(high)
        self._range_of_p, self._level = self._team.broadcast(
            (level, max(high, -low) / (level or 1.0))
        )
        slope = slope or level / estimate.rich.x.length
        sizes = {"p": level} | {f"p_{axis}": slope for axis in AXES[: len(self._form.axes)]}
        sizes = self._team.broadcast(sizes)
        terms = (apply("abs", derivative(formula, name)) * size for name, size in sizes.items())
        found = self._of(estimate.richer, 1 / 10, sum(terms, ZERO))
        self._is_touchy = not (
            found.error <= found.value / 5 < np.inf or holds_gradient(self.output)
        )
        return found.value if found.error <= found.value / 5 < np.inf else 0.0

    def _around(self, discretisation: Discretisation) -> tuple[Array, float]:
        """How much the error varies along each axis near the point, and its greatest size there."""
        point, x = self.point, discretisation.x
        steps = np.multiply.outer(np.diag(sizes_at(discretisation, point)), _NEIGHBOURS)
        along, *across = point[:, None, None] + steps
        place = along.clip(*x.span), *np.clip(across, 0, 1)
        formula, estimate = [self._form.mapped(self.output.formula)], self._estimate
        own, richer = (evaluate_at(p, formula, *place)[0] for p in (estimate.p, estimate.richer))
        errors = np.where(np.isfinite(own - richer), own - richer, (own - richer)[0, 0])
        return np.ptp(errors, axis=1), float(np.abs(errors).max())

    def _range(self, rich: Discretisation) -> float:
        rows, columns = evenly(_SAMPLED_LINES, rich.shape[0]), rich.section.spread(_SAMPLED_LINES)
        family = Integrands({0: self._form.mapped(self.output.formula)})
        if not family.formulas:
            return 0.0
        values = Sampler(rich.domain, self._estimate.richer)(family, rows, columns)[0]
        weights = np.outer(rich.x.weights[rows], rich.section.weights[columns])
        values, weights = (each[np.isfinite(values)] for each in (values, weights))
        whole = float(np.ptp(np.append(values, self._richer.value)))
        if family.formulas[0].variables.isdisjoint(STATE[1:]) or not values.size:
            return whole
        mean = np.average(values, weights=weights)
        deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        return min(whole, max(abs(self._richer.value - mean), _DEVIATIONS * deviation))
