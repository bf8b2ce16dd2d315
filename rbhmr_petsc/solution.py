"""A solution to evaluate, hand to PETSc, save and load. Reading needs only NumPy and h5py."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError, shown
from .fem.functionals.locate import locate
from .fem.functionals.quadrature import integrate
from .formulas.graph import Node, variable
from .methods.options import switch
from .output import hdf5
from .output.folder import as_path, write_result
from .output.result import P, Result
from .ranges import BATCH_ENTRIES, runs

_MOST_POINTS = 10**8  # a few seconds' work; an integral over more uses an empirical quadrature


class Solution:
    """What `solve` and `load` return. Every rank holds all of it, and no method communicates."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def report(self) -> dict[str, Any]:
        """The content of report.json."""
        return self._result.report

    @property
    def edges(self) -> list[Array]:
        """The mesh lines in x, y and for a box z, where they lie at the left end."""
        result, (x, section) = self._result, self._result.expansion.spaces
        found, corner = [result.x_at(x.edges)], [result.geometry.x0, 0.0, 0.0][: len(result.axes)]
        for axis, line in enumerate(section.lines, 1):
            place = [line.edges if k == axis else np.array(at) for k, at in enumerate(corner)]
            found.append(np.array(result.coordinates(*place)[axis]))
        return found

    def __call__(self, x: Any, y: Any, z: Any = None) -> Any:
        """p at numbers or arrays that broadcast together; NaN outside the domain."""
        return self._evaluate([P], x, y, z)[0]

    def gradient(self, x: Any, y: Any, z: Any = None) -> Array:
        """∇p, shape (2, ...) or in 3D (3, ...). On a mesh line it is one-sided; NaN outside."""
        return self._evaluate([variable(f"p_{axis}") for axis in self._result.axes], x, y, z)

    def integral(self, expression: str | float, side: str | None = None) -> float:
        """The integral of an expression in the problem's names, over the domain or one side.

        For the flow through a side, `report["inflow"]` is more accurate than any gradient.
        """
        from .problem.language.reader import read_expression

        result, (x, section) = self._result, self._result.expansion.spaces
        sides = (*x.sides, *section.sides)
        if side is not None and not (isinstance(side, str) and side in sides):
            raise InputError(f"there is no side {shown(side)}; the sides are {', '.join(sides)}")
        formula = read_expression(expression, result.document, result.fields, result.geometry)
        exact = len(x.weights) * len(section.weights) <= _MOST_POINTS
        with np.errstate(all="ignore"):
            return integrate(result.expansion, result.geometry, formula, side, exact=exact).value

    def to_vec(self, dmda: Any) -> Any:
        """The nodal values as a new global Vec of a DMDA with K·NX + 1 by K·NY + 1 nodes.

        K is the degree, and a box has a third direction. The caller owns the Vec. As for any
        new Vec, all of the DMDA's ranks must call this.
        """
        from petsc4py import PETSc

        p = self._result.expansion
        if not (lines := p.spaces[1].lines):
            raise InputError(
                "to_vec needs a box, and this section is made of triangles; "
                "evaluate solution(x, y, z) at your own nodes instead"
            )
        nodes = (len(p.x), *(line.size for line in lines))
        if not (isinstance(dmda, PETSc.DMDA) and dmda.handle):
            raise InputError(f"to_vec needs a DMDA that has been created, not {shown(dmda)}")
        if tuple(dmda.getSizes()) != nodes or dmda.getDof() != 1:
            raise InputError(
                f"to_vec needs a DMDA of sizes {nodes} with dof=1, one node more than cells times "
                f"degree each way; this one has sizes {tuple(dmda.getSizes())} and "
                f"dof={dmda.getDof()}"
            )
        vec = dmda.createGlobalVec()
        in_x, *across = (slice(*ends) for ends in dmda.getRanges())
        mine = np.arange(len(p.y)).reshape(nodes[1:])[tuple(across)]
        vec.setArray((p.y[mine.T.ravel()] @ p.x[in_x].T).ravel())
        return vec

    def save(self, folder: str | PathLike[str], *, full_output: bool = False) -> None:
        """Write the output folder. `full_output` shows ParaView every node of a very fine mesh.

        One rank may call this, or all: the first to arrive writes, and the others wait for it.
        """
        write_result(as_path(folder), self._result, switch(full_output, "full_output"))

    def __repr__(self) -> str:
        mesh = "x".join(map(str, self._result.expansion.mesh))
        return f"<Solution of {self.report['problem']!r} on {mesh} cells>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Formulas are compared by identity, so a copy builds its own.
        return _from_bytes, (hdf5.to_bytes(self._result),)

    def _evaluate(self, formulas: list[Node], x: Any, y: Any, z: Any) -> Array:
        result = self._result
        point = _points([x, y] if z is None else [x, y, z], result.axes)
        shape = np.broadcast(*point).shape
        if result.geometry.is_straight and sum(axis.size for axis in point) < np.prod(shape):
            return self._values(formulas, point)  # a grid, whose factors are small
        point = list(np.broadcast_arrays(*point))
        values = np.empty((len(formulas), point[0].size))
        terms = result.expansion.x.shape[1] + 1
        for part in runs(slice(0, point[0].size), BATCH_ENTRIES // terms):
            values[:, part] = self._values(formulas, [axis.flat[part] for axis in point])
        return values.reshape(len(formulas), *shape)

    def _values(self, formulas: list[Node], point: list[Array]) -> Array:
        inside, place = locate(self._result.geometry, point)
        inside = inside & self._result.expansion.spaces[1].contains(place[1:])
        return np.where(inside, self._result.evaluate(formulas, *place), np.nan)


def result_of(solution: Solution) -> Result:
    """What a solution holds, for the package's own use."""
    return solution._result


def load(path: str | PathLike[str]) -> Solution:
    """The solution in an output folder, or in its solution.h5. It needs no MPI and no PETSc."""
    return Solution(hdf5.read(as_path(path)))


def _from_bytes(content: bytes) -> Solution:
    return Solution(hdf5.from_bytes(content))


def _points(given: list[Any], axes: tuple[str, ...]) -> list[Array]:
    names = f"{', '.join(axes[:-1])} and {axes[-1]}"
    if len(given) != len(axes):
        raise InputError(f"this solution is {len(axes)}D, so a point is given by {names}")
    try:
        point = [np.asarray(axis) for axis in given]
        np.broadcast(*point)
    except ValueError as error:
        raise InputError(f"{names} must be arrays that broadcast together ({error})") from None
    if any(axis.dtype.kind not in "iuf" for axis in point):
        raise InputError(f"{names} must be real numbers, not {' and '.join(map(shown, given))}")
    return point
