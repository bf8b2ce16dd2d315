"""The derivatives of a region's integrands, prepared for interval arithmetic."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from ..arrays import ROUNDING
from ..formulas.derivatives import derivative
from ..formulas.graph import COMPARISONS, ZERO, Node, ordered, substitute
from ..formulas.intervals import Interval, enclose, enclose_in_order, largest_size, may_switch
from ..formulas.rewriting import guarding, replaced, rewritten, without_roots

Box = Mapping[str, Interval]
Known = Mapping[Node, Interval]


class Family:
    """Formulas by key, without those that are zero, enclosed together."""

    def __init__(self, formulas: Mapping[Any, Node], state: Sequence[str]) -> None:
        kept = {key: node for key, node in formulas.items() if node is not ZERO}
        self.formulas = dict(
            zip(kept, rewritten(list(kept.values()), guarding(state)), strict=True)
        )
        self._nodes = ordered(self.formulas.values())

    def __call__(self, box: Box, known: Known) -> dict[Any, Interval]:
        """Intervals by key, of the shapes to which each formula's own inputs broadcast."""
        bounds = enclose_in_order(self._nodes, box, known)
        return {key: bounds[node] for key, node in self.formulas.items()}


class Linearisation:
    """Integrands F_i of the variables `state` = (u_0, u_1, ...), of which u_0 is the value.

    A change of state is taken in two legs, first of the value and then of the gradient. So
    derivatives by u_0 are wanted on a `narrow` box, where the gradient is that of the centre,
    and all others on a `wide` one. If the integrands are affine, boxes need hold no state.
    """

    def __init__(self, integrands: Mapping[int, Node], state: Sequence[str]) -> None:
        self.state = tuple(state)
        plain = rewritten(list(integrands.values()), without_roots)
        self._integrands = dict(zip(integrands, plain, strict=True))
        self.entries = {
            (i, j): entry
            for (i, node), j in product(self._integrands.items(), range(len(state)))
            if (entry := derivative(node, state[j])) is not ZERO
        }
        self._nodes = [node for node in ordered(plain) if self._moves(node)]
        self.data = [node for node in ordered(plain) if node.operation == "data"]
        self._first = self._by_leg(self.entries)
        self.is_affine = not any(map(self._moves, self.entries.values())) and not self._switches

    def first(self, narrow: Box, wide: Box, known: Known) -> dict[tuple[int, int], Interval]:
        """∂F_i/∂u_j by (i, j)."""
        return self._enclosed(self._first, narrow, wide, known)

    def second(self, narrow: Box, wide: Box, known: Known) -> dict[tuple[int, ...], Interval]:
        """∂²F_i/∂u_j∂u_k by (i, j, k). They bound nothing where `switches` holds."""
        return self._enclosed(self._second, narrow, wide, known)

    def switches(self, wide: Box, known: Known) -> Any:
        """Where a formula may pass from one branch to another."""
        bounds = enclose(self._switches, wide, known)
        return reduce(np.logical_or, (may_switch(node, bounds) for node in self._switches), False)

    def may_jump(self, wide: Box, known: Known) -> bool:
        """Whether the integrands may be discontinuous in the state, anywhere in the boxes."""
        for switch, sides in self._seams:
            bounds = enclose([switch], wide, known)
            if switch.operation == "table":
                crossed = switch.value.may_jump(*bounds[switch.arguments[0]])
            else:
                crossed = may_switch(switch, bounds)
            if any(np.isnan(end).any() for each in switch.arguments for end in bounds[each]):
                return True  # a comparison also switches where one side ceases to be defined
            if not np.any(crossed):
                continue
            if sides is None:
                return True
            bounds = enclose(sides, wide, known)
            first, second = (bounds[side] for side in sides)
            gap = np.maximum(first[1] - second[0], second[1] - first[0])
            if np.any(crossed & ~(gap <= ROUNDING * largest_size(first))):
                return True
        return False

    def is_finite(self, wide: Box, known: Known) -> bool:
        """Whether the integrands are defined on all the boxes."""
        return all(
            np.isfinite(end).all() for each in self._values(wide, known).values() for end in each
        )

    @property
    def may_break(self) -> bool:
        """Whether `may_jump` or `is_finite` has anything to check."""
        return bool(self._seams or self._values.formulas)

    @cached_property
    def _values(self) -> Family:
        """The parts that have a restricted domain, if any has. Poles show in the derivatives."""
        restricted = any(node.operation in ("log", "sqrt", "pow") for node in self._nodes)
        return Family(self._integrands if restricted else {}, self.state)

    @cached_property
    def _second(self) -> list[Family]:
        pairs = product(self.entries.items(), enumerate(self.state))
        return self._by_leg({(*key, k): derivative(node, by) for (key, node), (k, by) in pairs})

    @cached_property
    def _switches(self) -> list[Node]:
        kinds = (*COMPARISONS, "abs", "min", "max", "table")
        return [node for node in self._nodes if node.operation in kinds]

    @cached_property
    def _seams(self) -> list[tuple[Node, tuple[Node, Node] | None]]:
        """Switches, each with two formulas that must agree there; None if it is a jump anyway.

        Comparisons, and what is made of them alone, are steps. A formula stays continuous if a
        step chooses between branches that meet, or multiplies a factor that vanishes.
        """
        steps: dict[Node, set[Node]] = {}
        seams: list[tuple[Node, tuple[Node, Node] | None]] = []
        for node in self._nodes:
            moving = [each for each in node.arguments if self._moves(each)]
            if node.operation in COMPARISONS:
                steps[node] = {node}
            elif moving and all(each in steps for each in moving):
                steps[node] = set().union(*(steps[each] for each in moving))
            elif node.operation == "table":
                seams.append((node, None))
            else:
                seams += self._seams_of(node, steps)
        seams += [
            (each, None) for root in self._integrands.values() for each in steps.get(root, ())
        ]
        return seams

    def _seams_of(
        self, node: Node, steps: Mapping[Node, set[Node]]
    ) -> Iterator[tuple[Node, tuple[Node, Node] | None]]:
        for place, argument in enumerate(node.arguments):
            for switch in steps.get(argument, ()):
                if node.operation == "where" and place == 0:
                    sides = node.arguments[1:]
                elif node.operation == "mul":
                    sides = (node.arguments[1 - place], ZERO)
                else:
                    yield switch, None
                    continue
                first, second = (self._at_switch(side, switch) for side in sides)
                if first is not second:
                    yield switch, (first, second)

    def _at_switch(self, formula: Node, switch: Node) -> Node:
        """The formula for states at which the two sides of a comparison are equal."""
        left, right = switch.arguments
        value, gap = self.state[0], left - right
        slope = derivative(gap, value)
        parts = [node for node in ordered([gap]) if self._moves(node)]
        affine = all(
            node.operation in ("variable", "add", "sub", "neg", "mul", "div") for node in parts
        )
        if affine and slope.is_constant and slope is not ZERO:
            return substitute(formula, {value: -substitute(gap, {value: ZERO}) / slope})
        return replaced(formula, *((left, right) if self._moves(left) else (right, left)))

    def _moves(self, node: Node) -> bool:
        return not node.variables.isdisjoint(self.state)

    def _by_leg(self, formulas: Mapping[Any, Node]) -> list[Family]:
        """Those for the narrow box and for the wide. One blind to the gradient fits either."""
        wide = {
            key: node
            for key, node in formulas.items()
            if key[-1] > 0 and not node.variables.isdisjoint(self.state[1:])
        }
        narrow = {key: node for key, node in formulas.items() if key not in wide}
        return [Family(narrow, self.state), Family(wide, self.state)]

    @staticmethod
    def _enclosed(legs: list[Family], narrow: Box, wide: Box, known: Known) -> dict[Any, Interval]:
        return legs[0](narrow, known) | legs[1](wide, known)
