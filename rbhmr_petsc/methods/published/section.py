"""The paper's cross-section ω, which is an interval."""

from __future__ import annotations

from ...arrays import Array
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.line import Line

SLICES = 512  # lines of points that stand for a large mesh


def line_of(discretisation: Discretisation) -> Line:
    """The section. The method is refused for all others before it starts."""
    assert isinstance(discretisation.section, Line)
    return discretisation.section


def times_mass(line: Line, nodal: Array) -> Array:
    """The L² products of the columns (size, r) with each basis function."""
    return line.assemble_vector(line.at_points(nodal))


def squared_norms(line: Line, nodal: Array) -> Array:
    """∫ v² for each of the columns (size, r)."""
    return line.weights @ line.at_points(nodal) ** 2
