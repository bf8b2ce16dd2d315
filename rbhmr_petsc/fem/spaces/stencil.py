"""Low-order refinement: linear elements with a lumped mass, between the nodes of any space.

Their matrix is as sparse at any degree, and spectrally equivalent to the space's own (Orszag).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .element import Cells


class Stencil(NamedTuple):
    """A graph on the nodes, with sparse matrices that act on coefficients at the Gauss points.

    edges      (E, 2), the nodes at their ends
    steps      (E, dimension), from an edge's first node to its second
    to_nodes   (nodes, points): the integral over the volume that belongs to each node
    to_edges   (E, points) for each direction: the conductance that diffusion along it gives
    """

    edges: Array
    steps: Array
    to_nodes: Any
    to_edges: list[Any]

    @classmethod
    def of_cells(cls, run: Cells) -> Stencil:
        """Each node of a cell goes with one Gauss point, so each interval with two."""
        steps, first = run.steps, np.arange(run.size - 1)
        edges = np.c_[first, first + 1]
        points, count = edges + first[:, None] // run.degree, len(run.weights)
        to_nodes = _summed(steps[:, None] / 2, edges, points, (run.size, count))
        to_edges = _summed(0.5 / steps[:, None], first[:, None], points, (len(steps), count))
        return cls(edges, steps[:, None], to_nodes, [to_edges])

    @classmethod
    def of_triangles(cls, nodes: Array, corners: Array, points: Array, count: int) -> Stencil:
        """On triangles with `corners` (t, 3) among `nodes` (n, 2), each at one of the `points`."""
        opposite = nodes[np.roll(corners, 1, axis=1)] - nodes[np.roll(corners, -1, axis=1)]
        (a, b), (c, d) = opposite[:, 0].T, opposite[:, 1].T
        areas = np.abs(a * d - b * c)[:, None] / 2
        ends = np.sort([corners, np.roll(corners, 1, axis=1)], axis=0)
        codes, numbers = np.unique((ends[0] * len(nodes) + ends[1]).ravel(), return_inverse=True)
        edges, at = np.column_stack(np.divmod(codes, len(nodes))), points[:, None]
        products = -opposite * np.roll(opposite, 1, axis=1) / (4 * areas[..., None])
        to_edges = [
            _summed(products[..., k], numbers.reshape(-1, 3), at, (len(edges), count))
            for k in (1, 0)  # a shape function's gradient is its opposite edge, turned
        ]
        to_nodes = _summed(areas / 3, corners, at, (len(nodes), count))
        return cls(edges, nodes[edges[:, 1]] - nodes[edges[:, 0]], to_nodes, to_edges)

    def times(self, other: Stencil) -> Stencil:
        """The five-point stencil on the product of two lines; the `other` runs fastest."""
        from scipy import sparse

        nodes = np.arange(self.to_nodes.shape[0] * other.to_nodes.shape[0])
        nodes = nodes.reshape(self.to_nodes.shape[0], -1)
        first = np.c_[nodes[:-1].ravel(), nodes[1:].ravel()]
        second = np.c_[nodes[:, :-1].ravel(), nodes[:, 1:].ravel()]
        steps = np.zeros((len(first) + len(second), 2))
        steps[: len(first), 0] = np.repeat(self.steps, nodes.shape[1])
        steps[len(first) :, 1] = np.tile(other.steps[:, 0], len(nodes))
        by_first = sparse.kron(self.to_edges[0], other.to_nodes, "csr")
        by_second = sparse.kron(self.to_nodes, other.to_edges[0], "csr")
        to_edges = [
            sparse.vstack([by_first, sparse.csr_matrix(by_second.shape)], "csr"),
            sparse.vstack([sparse.csr_matrix(by_first.shape), by_second], "csr"),
        ]
        to_nodes = sparse.kron(self.to_nodes, other.to_nodes, "csr")
        return Stencil(np.vstack([first, second]), steps, to_nodes, to_edges)


def _summed(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    values, rows, columns = (each.ravel() for each in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_matrix((values, (rows, columns)), shape)
