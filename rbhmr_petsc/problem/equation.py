"""The equation, stated once and in physical variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..formulas.curves import Curve
from ..formulas.graph import COMPARISONS, ONE, ZERO, Node, apply, constant, ordered
from ..formulas.parameters import NO_PARAMETERS, Parameters
from .geometry import Geometry
from .sections import Section

ENDS = ("left", "right")
SIDES = (*ENDS, "bottom", "top")  # of a 2D problem
NO_FLOOR, NO_CAP = constant(-math.inf), constant(math.inf)


@dataclass(frozen=True)
class Part:
    """The condition on the part of a side in which `where` is not 0, and no earlier part holds.

    On a flux part, `at_least` ≤ p ≤ `at_most`, and a·n = `value` wherever p is between them.
    The report has the flow through a part with a `name`.
    """

    dirichlet: bool
    value: Node
    where: Node = ONE
    at_least: Node = NO_FLOOR
    at_most: Node = NO_CAP
    name: str | None = None

    @property
    def limited(self) -> bool:
        """Whether it has a cap or a floor."""
        return self.at_least is not NO_FLOOR or self.at_most is not NO_CAP

    @property
    def holds(self) -> bool:
        """Whether it prescribes p, or may hold it at a limit."""
        return self.dirichlet or self.limited


@dataclass(frozen=True)
class Condition:
    """p = `value` on a Dirichlet side, else a·n = `value`, which may depend on p.

    A side with `parts` is a Dirichlet side only if all of them are. Otherwise `value` is 0 on
    its Dirichlet parts, which like caps and floors are constraints on p.
    """

    dirichlet: bool
    value: Node
    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, parts: Sequence[Part]) -> Condition:
        """The side made of these parts, of which the last takes what the others leave."""
        dirichlet = all(part.dirichlet for part in parts)
        value = by_part(parts, lambda part: part.value if part.dirichlet == dirichlet else ZERO)
        is_plain = len(parts) == 1 and not parts[0].limited and parts[0].name is None
        return cls(dirichlet, value, () if is_plain else tuple(parts))

    @property
    def constrained(self) -> bool:
        """Whether this is a flux side with a Dirichlet part, a cap or a floor."""
        return not self.dirichlet and any(part.holds for part in self.parts)

    @property
    def all_parts(self) -> tuple[Part, ...]:
        """The `parts`, or the whole side as one."""
        return self.parts or (Part(self.dirichlet, self.value),)

    @property
    def names(self) -> list[str | None]:
        """Those of the parts, with None once for all that have none."""
        return list(dict.fromkeys(part.name for part in self.all_parts))

    @property
    def prescribes(self) -> bool:
        """Whether p is given on the side or on a part of it."""
        return self.dirichlet or any(part.dirichlet for part in self.parts)

    @property
    def part_number(self) -> Node:
        """The place in `parts` of the one that holds, as a formula in the coordinates."""
        return by_part(self.parts, lambda part: constant(self.parts.index(part)))

    @property
    def switches(self) -> list[Node]:
        """Formulas in the coordinates, among whose zeros are the ends of the parts."""
        nodes = ordered(part.where for part in self.parts[:-1])
        tests = [node.arguments for node in nodes if node.operation in COMPARISONS]
        return list(dict.fromkeys(left - right for left, right in tests))


def by_part(parts: Sequence[Part], formula: Callable[[Part], Node]) -> Node:
    """The formula that on each part is that part's own."""
    joined = formula(parts[-1])
    for part in reversed(parts[:-1]):
        joined = apply("where", part.where, formula(part), joined)
    return joined


@dataclass(frozen=True)
class Output:
    """A number to report: `formula` "at" a `point`, or its "integral" or "mean".

    Those two are taken over a `side`, or over the domain if that is None.
    """

    kind: str
    formula: Node
    point: tuple[float, ...] | None = None
    side: str | None = None


@dataclass(frozen=True, eq=False)
class Equation:
    """−div a + c = s, as formulas in x, y, p, p_x and p_y, and in 3D also z and p_z.

    `source`, `exact` and `initial` depend on the coordinates alone. `boundary` has every side:
    the two ends, then those of the `section`, which is None in 2D.
    `spring` is the outflow at one corner by which the solver pins a pure Neumann problem.
    `rounded` says that it has smoothed a flux that is singular at ∇p = 0.
    `easing` is the share of the domain over which it spreads the laws' jumps, on its way.
    `steep` says that it has found the diffusivity to span orders of magnitude from cell to cell.
    `lagged` says that it takes Picard's steps, with the diffusivity of the last iterate.
    `parametric` is the same equation before its `parameters` were put in. A copy by `replace`
    has neither, since they would no longer describe it.
    """

    geometry: Geometry
    flux: tuple[Node, ...]
    reaction: Node
    source: Node
    boundary: Mapping[str, Condition]
    exact: Node | None = None
    initial: Node | None = None
    spring: Node | None = None
    rounded: bool = False
    section: Section | None = None
    outputs: Mapping[str, Output] = field(default_factory=dict)
    tables: Mapping[str, Curve] = field(default_factory=dict)
    easing: float = 0.0
    steep: bool = False
    lagged: bool = False
    parametric: Equation | None = field(default=None, init=False)
    parameters: Parameters = field(default=NO_PARAMETERS, init=False)

    def bound(self, parameters: Parameters) -> Equation:
        """The equation with numbers for its parameters. They do not move x₀, x₁ or a point."""
        equation = replace(parameters.bind(replace(self, section=None)), section=self.section)
        vars(equation).update(parametric=self, parameters=parameters)
        return equation

    @property
    def has_triangles(self) -> bool:
        """Whether the cross-section is a disc or comes from a mesh file."""
        return self.section is not None and self.section.kind != "box"

    @property
    def constrained(self) -> bool:
        """Whether a flux side has a Dirichlet part, a cap or a floor."""
        return any(condition.constrained for condition in self.boundary.values())
