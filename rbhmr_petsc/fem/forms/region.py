"""The domain and each flux side, as the product of a point set along x and one across."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...arrays import Array
from ...ranges import ALL
from ..spaces.line import Line
from ..spaces.space import PointSet, Term, Vertex
from .weak_form import Entry, Integrands


def directions(channel: int) -> tuple[int, int]:
    """The derivatives along x and across it that make up a component of the state."""
    return int(channel == 1), max(channel - 1, 0)


@dataclass(frozen=True, eq=False)
class Region:
    """One integral of the weak form.

    It runs over all of `x`, or lies at its `end`; and over `across`, the section or a part of its
    boundary. `residual` and `jacobian` depend on the first `channels` components of the state.
    """

    name: str
    x: Line
    end: str | None
    across: PointSet
    residual: Integrands
    jacobian: Integrands
    channels: int

    @property
    def along(self) -> PointSet:
        """Its points along x."""
        return self.x if self.end is None else self.x.boundary(self.end)

    def along_cells(self, cells: slice) -> PointSet | None:
        """The points that belong to a run of x-cells, for its nodes; None if there are none."""
        if cells.start == cells.stop:
            return None
        part = self.x.part(cells)
        if self.end is None:
            return part
        index = -self.x.sides.index(self.end)
        if (cells.stop != self.x.cells) if index else cells.start:
            return None
        return Vertex(index, part.size, part.nonzeros, self.along.variables)


def grid(
    along: PointSet, across: PointSet, rows: Any = ALL, columns: Any = ALL
) -> dict[str, Array]:
    """The coordinates of a subgrid, which broadcast to (rows, columns)."""
    across_variables = {name: values[columns] for name, values in across.variables.items()}
    return {"x": along.variables["x"][rows, None], **across_variables}


def section_terms(along: PointSet, entries: Mapping[Entry, Array]) -> list[Term]:
    """Integrate a Jacobian's coefficients (x-points, section points) along x.

    What is left are terms for the section, with one column for each entry of x's pattern.
    """
    groups: dict[tuple[int, int], list[Term]] = defaultdict(list)
    for (i, j), values in entries.items():
        (x_test, test), (x_trial, trial) = directions(i), directions(j)
        groups[test, trial].append((values, x_test, x_trial))
    return [(along.assemble_entries(terms).T, *pair) for pair, terms in groups.items()]
