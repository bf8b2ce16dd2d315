"""Poles of a law in p. Beyond one lie spurious solutions, so there the law counts as undefined."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....arrays import Array
from ....formulas.graph import Node, apply, ordered, rebuilt, substitute
from ....formulas.intervals import enclose
from ....formulas.program import Program
from ....problem.equation import Equation
from .samples import FLAT, SIZES, Samples, given_values, is_of_p

_GROWTH = 100  # of a law, as the distance from a true pole falls by five orders of magnitude


def poles(law: Node, samples: Samples, equation: Equation) -> dict[Node, list[Node]]:
    """For each part of the law that has poles: formulas that are positive on the data's side."""
    found: dict[Node, list[Node]] = {}
    for node in ordered([law], lambda each: "p" in each.variables):
        for factor in _denominators(node):
            near, far = np.abs(samples.beside(law, factor))
            if not (near > _GROWTH * far).any():  # it cancels, or a `where` guards against it
                continue
            is_tan = node.operation == "tan"
            values = at_data(node.arguments[0] if is_tan else factor, equation)
            branches = np.round(values / np.pi) if is_tan else np.sign(values[values != 0])
            # A law that acts in one place only need not pass a pole that lies between the data.
            if not len(branches) or (np.ptp(branches) and not samples.is_alike(law)):
                continue
            if is_tan:
                side = -apply("abs", node.arguments[0] - np.pi * branches[0]) + np.pi / 2
            else:
                side = factor * branches[0]
            found.setdefault(node, []).append(side)
    return found


def fenced(law: Node, sides: dict[Node, list[Node]]) -> Node:
    """The law, NaN beyond these `poles`."""
    new: dict[Node, Node] = {}
    for node in ordered([law]):
        new[node] = rebuilt(node, [new[each] for each in node.arguments])
        for side in sides.get(node, ()):
            new[node] = apply("where", apply("le", side, 0), np.nan, new[node])
    return new[law]


def _denominators(node: Node) -> Iterator[Node]:
    if node.operation == "div":
        yield from _factors(node.arguments[1])
    elif node.operation == "pow" and node.arguments[1].is_constant and node.arguments[1].value < 0:
        yield from _factors(node.arguments[0])
    elif node.operation == "tan" and is_of_p(node):
        yield apply("cos", node.arguments[0])


def _factors(node: Node) -> Iterator[Node]:
    """Those that depend on p and may change sign."""
    if node.operation in ("mul", "square", "neg"):
        for each in node.arguments:
            yield from _factors(each)
    elif node.operation in ("pow", "div"):
        yield from _factors(node.arguments[0])
    elif node.variables == {"p"}:
        values = Program([node])({"p": np.r_[-SIZES, 0, SIZES]})[0]
        if (values < 0).any() and (values > 0).any():
            yield node
    elif is_of_p(node):
        anything = dict.fromkeys(node.variables, (np.float64(-np.inf), np.float64(np.inf)))
        if not enclose([node], anything)[node][0] >= 0:
            yield node


def at_data(formula: Node, equation: Equation) -> Array:
    """Its values where p is given; or else at `initial`, or where a side or the domain rests."""
    domain = Samples(equation)
    given = [*given_values(equation)] or ([(domain, equation.initial)] if equation.initial else [])
    found = [at.everywhere(substitute(formula, {"p": p})) for at, p in given]
    if not found:
        for at in Samples.with_supplies(equation):
            inflow = substitute(at.supply, FLAT)
            zeros, (near, far) = at.zeros(inflow), np.abs(at.beside(inflow, inflow))
            found.append(at(formula, np.where((near < far).all(axis=0), zeros, np.nan)))
    values = np.concatenate([each.ravel() for each in found])
    return values[~np.isnan(values)]
