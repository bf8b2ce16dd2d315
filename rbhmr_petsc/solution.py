"""A solution to evaluate, hand to PETSc, save and load. Reading needs only NumPy and h5py."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError
from .methods.options import switch
from .output import hdf5
from .output.folder import as_path, write_result
from .output.result import Result
from .problem.values import shown

_CHUNK = 200_000  # points times terms: the temporaries stay in cache


class Solution:
    """What `solve` and `load` return. Every rank holds all of it, and no method communicates."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def report(self) -> dict[str, Any]:
        """The content of report.json."""
        return self._result.report

    def __call__(self, x: Any, y: Any) -> Any:
        """p at numbers or arrays that broadcast together; NaN outside the domain."""
        return self._evaluate(lambda x, eta: [self._result.values(x, eta)], 1, x, y)[0]

    def gradient(self, x: Any, y: Any) -> Array:
        """[∂p/∂x, ∂p/∂y], shape (2, ...). On a mesh line it is one-sided; NaN outside."""
        return self._evaluate(self._result.gradient, 2, x, y)

    def to_vec(self, dmda: Any) -> Any:
        """The nodal values as a new global Vec of a DMDA with (NX+1)×(NY+1) nodes.

        The caller owns the Vec. As for any new Vec, all of the DMDA's ranks must call this.
        """
        from petsc4py import PETSc

        expansion = self._result.expansion
        nodes = (len(expansion.x), len(expansion.y))
        if not (isinstance(dmda, PETSc.DMDA) and dmda.handle):
            raise InputError(f"to_vec needs a DMDA that has been created, not {shown(dmda)}")
        if tuple(dmda.getSizes()) != nodes or dmda.getDof() != 1:
            raise InputError(
                f"to_vec needs a DMDA of sizes {nodes} with dof=1, one node more than cells each "
                f"way; this one has sizes {tuple(dmda.getSizes())} and dof={dmda.getDof()}"
            )
        vec = dmda.createGlobalVec()
        in_x, in_y = (slice(*ends) for ends in dmda.getRanges())
        vec.setArray((expansion.y[in_y] @ expansion.x[in_x].T).ravel())
        return vec

    def save(self, folder: str | PathLike[str], *, full_output: bool = False) -> None:
        """Write the output folder. `full_output` shows ParaView every node of a very fine mesh.

        One rank may call this, or all: the first to arrive writes, and the others wait for it.
        """
        write_result(as_path(folder), self._result, switch(full_output, "full_output"))

    def __repr__(self) -> str:
        nx, ny = self._result.expansion.mesh
        return f"<Solution of {self.report['problem']!r} on {nx}x{ny} cells>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Formulas are compared by identity, so a copy builds its own.
        return _from_bytes, (hdf5.to_bytes(self._result),)

    def _evaluate(
        self, quantity: Callable[[Array, Array], list[Array]], count: int, x: Any, y: Any
    ) -> Array:
        x, y = _points(x, y)
        values = np.full((count, x.size), np.nan)
        step = max(_CHUNK // (self._result.expansion.x.shape[1] + 1), 1)
        for start in range(0, x.size, step):
            part = slice(start, start + step)
            inside, places = self._result.locate(x.flat[part], y.flat[part])
            values[:, part][:, inside] = quantity(*places)
        return values.reshape(count, *x.shape)


def load(path: str | PathLike[str]) -> Solution:
    """The solution in an output folder, or in its solution.h5. It needs no MPI and no PETSc."""
    return Solution(hdf5.read(as_path(path)))


def _from_bytes(content: bytes) -> Solution:
    return Solution(hdf5.from_bytes(content))


def _points(x: Any, y: Any) -> list[Array]:
    try:
        points = np.broadcast_arrays(np.asarray(x), np.asarray(y))
    except ValueError as error:
        raise InputError(f"x and y must be arrays that broadcast together ({error})") from None
    if any(axis.dtype.kind not in "iuf" for axis in points):
        raise InputError(f"x and y must be real numbers, not {shown(x)} and {shown(y)}")
    return list(points)
