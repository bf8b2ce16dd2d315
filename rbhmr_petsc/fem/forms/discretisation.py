"""An equation on the product of a space along x and a space across it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from ...arrays import ROUNDING, Array
from ...errors import InputError
from ...formulas.graph import Node
from ...formulas.program import Program, evaluate
from ...linalg.dense import cross_approximation
from ...ranges import ALL, evenly
from ..norms.separable import SeparableNorm
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.plane_spaces import plane_space
from ..spaces.space import Space
from .constraints import Constraints
from .lifting import lifting
from .region import Region, grid
from .weak_form import ENDS, Entry, Outflow, WeakForm

# The map's coefficients are smooth across the section, so a few lines show all their shapes.
_METRIC_LINES = 12


class Discretisation:
    """The weak `form` with its two spaces, `x` and the `section`."""

    def __init__(self, form: WeakForm, x: Line, section: Space) -> None:
        self._form, self.x, self.section = form, x, section
        self.geometry = form.equation.geometry
        self.mesh, self.degree = (*x.mesh, *section.mesh), max(x.degree, section.degree)
        width = evaluate(self.geometry.width, x=x.points)
        if not np.all(width > 0):
            where = x.points[np.argmin(width > 0)]
            raise InputError(f"the walls y0(x) and y1(x) meet or cross near x = {where:.6g}")

    @cached_property
    def form(self) -> WeakForm:
        """As the discrete equations in these spaces take it."""
        return self._form.on(self.x, self.section)

    @cached_property
    def _as_written(self) -> Discretisation:
        other = self.with_form(self.form.written)
        other.form = self.form.written
        return other

    @property
    def written(self) -> Discretisation:
        """With the laws as they were given at every Gauss point."""
        return self if self.form is self.form.written else self._as_written

    @classmethod
    def on_mesh(
        cls,
        form: WeakForm,
        mesh: Sequence[int],
        degree: int = 1,
        nodes: Mapping[str, Sequence[float] | Array] | None = None,
    ) -> Discretisation:
        """With these numbers of equal cells, but for the axes whose `nodes` are given."""
        equation, nodes = form.equation, nodes or {}
        dirichlet = [side for side, each in equation.boundary.items() if each.dirichlet]
        span = equation.geometry.x0, equation.geometry.x1
        x = Line("x", nodes.get("x", mesh[0]), degree, dirichlet, span)
        if equation.section is not None:
            section = plane_space(
                equation.section, equation.geometry, mesh[1:], degree, dirichlet, nodes
            )
            return cls(form, x, section)
        return cls(form, x, Line("eta", nodes.get("y", mesh[1]), degree, dirichlet))

    def with_spaces(self, x: Line | None = None, section: Space | None = None) -> Discretisation:
        """The same equation in other spaces."""
        x, section = x or self.x, section or self.section
        same = x is self.x and section is self.section
        return self if same else Discretisation(self._form, x, section)

    def with_form(self, form: WeakForm) -> Discretisation:
        """Another equation, with the same Dirichlet sides, in the same spaces."""
        return Discretisation(form, self.x, self.section)

    def shifted(self, shift: float) -> Discretisation:
        """With σB′ + F′ as the domain's Jacobian. It shares all else that has been computed."""
        other = copy(self)
        other._form = other.form = self.form.shifted(shift)
        vars(other).pop("domain", None)
        return other

    def capped(self, along: int, across: int | None = None) -> Discretisation:
        """With at most so many intervals between nodes along x, and each way across."""
        section = self.section if across is None else self.section.capped(across)
        return self.with_spaces(self.x.capped(along), section)

    def shrunk(self, nodes: int, least: int = 8) -> Discretisation:
        """With about so many nodes in all, but at least `least` intervals each way if it had."""
        dimension = self.section.dimension
        factor = (nodes / self.size) ** (1 / (1 + dimension))
        if factor >= 1:
            return self
        counts = self.x.size, self.section.size ** (1 / dimension)
        return self.capped(*(max(round(count * factor), least) for count in counts))

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.x.size * self.section.size

    @property
    def unknowns(self) -> int:
        """The number of free nodes."""
        return self.x.free_count * self.section.free_count

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of Gauss points along x and across."""
        return len(self.x.weights), len(self.section.weights)

    @property
    def label(self) -> str:
        """The mesh in words, for progress lines and messages."""
        return "x".join(map(str, self.mesh)) + f", degree {self.degree}" * (self.degree > 1)

    @cached_property
    def domain(self) -> Region:
        """The integral over the domain."""
        form = self.form
        return Region(
            "domain", self.x, None, self.section, form.residual, form.jacobian, len(form.state)
        )

    @cached_property
    def sides(self) -> list[Region]:
        """The integrals over the flux sides, and the spring that pins a pure Neumann problem."""
        regions = [self.side(name, outflow) for name, outflow in self.form.sides.items()]
        if (spring := self.form.equation.spring) is not None:
            outflow = Outflow.of(self.form.mapped(spring))
            regions.append(Region("spring", self.x, "left", self.section.first_node(), *outflow, 1))
        return regions

    @cached_property
    def storage(self) -> Region:
        """The integral of what the domain stores. It is none of the `regions`."""
        return Region("storage", self.x, None, self.section, *self.form.storage, 1)

    @property
    def regions(self) -> list[Region]:
        """All integrals of the weak form."""
        return [self.domain, *self.sides]

    def side(self, name: str, outflow: Outflow) -> Region:
        """An integral over an end or a wall."""
        if name in ENDS:
            return Region(name, self.x, name, self.section, *outflow, 1)
        return Region(name, self.x, None, self.section.boundary(name), *outflow, 1)

    @cached_property
    def norm(self) -> SeparableNorm:
        """The norm in which the solvers and the bound measure."""
        return SeparableNorm(self.form, self.x, self.section)

    @cached_property
    def metric(self) -> dict[Entry, tuple[Array, Array]]:
        """The form's `metric` at the Gauss points, each as factors (x-points, t), (points, t)."""
        return {key: self._factors(each) for key, each in self.form.metric.formulas.items()}

    @property
    def volume(self) -> float:
        """The domain's."""
        along, across = self.metric[0, 0]
        return float(self.x.weights @ along @ (self.section.weights @ across))

    @cached_property
    def lifting(self) -> Expansion:
        """A smooth function with the nodal Dirichlet data."""
        return lifting(self.form, self.x, self.section)

    @cached_property
    def constraints(self) -> Constraints | None:
        """The limits on p at the nodes of flux sides, if there are any."""
        return Constraints.of(self.form, self.x, self.section)

    def interpolate_and_lift(self, other: Expansion) -> Expansion:
        """A function from another mesh or problem, with this one's Dirichlet data and lifting."""
        other, factors = other.interpolated(self.x, self.section), []
        for factor, space in (other.x, self.x), (other.y, self.section):
            traces = factor[space.fixed]  # of modes these are mere rounding, and dear to extend
            seen = np.abs(traces).max(axis=0, initial=0) > ROUNDING * np.abs(factor).max(axis=0)
            factors.append(space.padded(factor[space.free]))
            if seen.any():
                factors[-1][:, seen] -= space.padded(space.extended(traces[:, seen])[space.free])
        return self.lifting.with_modes(*factors)

    def _factors(self, formula: Node) -> tuple[Array, Array]:
        program, (rows, columns) = Program([formula]), self.shape

        def entries(some_rows: Array | slice, some_columns: Array | slice) -> Array:
            place = grid(self.x, self.section, some_rows, some_columns)
            return np.broadcast_to(program(place)[0], np.broadcast(*place.values()).shape)

        if formula.variables <= {"x"}:
            return entries(ALL, slice(1)), np.ones((columns, 1))
        if "x" not in formula.variables:
            return np.ones((rows, 1)), entries(slice(1), ALL).T
        lines = np.random.default_rng(0).integers(columns, size=_METRIC_LINES)
        return cross_approximation(entries, np.union1d(lines, evenly(_METRIC_LINES, columns)))
