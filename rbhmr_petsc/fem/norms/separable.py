"""A norm with constant weights, whose matrix is a sum of products of the two spaces' matrices."""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np

from ...arrays import Array
from ...formulas.program import evaluate
from ...ranges import TILE_POINTS, runs
from ..forms.region import grid
from ..forms.weak_form import WeakForm
from ..spaces.element import Cells
from ..spaces.line import Line
from ..spaces.space import Space

_SAMPLED_LINES = 16  # the weights need only be typical


class SeparableNorm:
    """‖v‖² = ∫ w₀ v² + w₁ v_x² + w₂ v_η² + w₃ v_ζ² on the reference domain.

    The solvers use the `typical` weights, which are means of the map's metric. The bound uses
    `weights`, stretched so that the norm is never less than the H¹ seminorm. On a rectangle or a
    block with a Dirichlet side both are that seminorm. With no Dirichlet side, w₀ makes it a norm.
    """

    def __init__(self, form: WeakForm, x: Line, section: Space) -> None:
        self._form, self._x, self._section = form, x, section
        geometry, columns = form.equation.geometry, section.spread(_SAMPLED_LINES)
        place = grid(x, section, columns=columns if geometry.volume.variables - {"x"} else [0])
        volume, *lengths = (
            float(np.exp(np.average(np.log(evaluate(each, **place)).mean(1), weights=x.weights)))
            for each in (geometry.volume, geometry.width, geometry.height)[: 1 + section.dimension]
        )
        mass = 0.0 if x.dirichlet or section.dirichlet else volume / max(*lengths, x.length) ** 2
        self.typical = (mass, volume, *(volume / length**2 for length in lengths))

    @cached_property
    def weights(self) -> tuple[float, ...]:
        """(w₀, w₁, ...) of the bound."""
        stretch = self._stretch()
        return self.typical[0], *(weight * stretch for weight in self.typical[1:])

    def value_rows(self, nodal: Array) -> Array:
        """Rows whose squares sum to about ∫ v², for each of the section's columns (size, k)."""
        return np.sqrt(self._section.lumped)[:, None] * nodal

    def gradient_rows(self, nodal: Array) -> Array:
        """Rows whose squares sum to ∫ w₂ v_η² + w₃ v_ζ², with the typical weights."""
        first, *others = (
            self._section.stiffness_root(nodal * np.sqrt(weight), order)
            for order, weight in enumerate(self.typical[2:], start=1)
        )
        return np.vstack([first, *others]) if others else first

    def gradient_products(self, nodal: Array) -> Array:
        """The products (k, k) of the `gradient_rows`."""
        total = np.zeros((nodal.shape[1],) * 2)
        for order, weight in enumerate(self.typical[2:], start=1):
            rows = self._section.stiffness_root(nodal, order)
            total += weight * (rows.T @ rows)
        return total

    def energies(self, cells: Cells, values: Array, gradients: Array) -> Array:
        """About [∫ w₁ v²/length², |v|₁²] on a run of x-cells.

        `values` and `gradients` have one row for each of its nodes: that node's `value_rows` and
        `gradient_rows`, or any others with the same products.
        """
        rise = cells.stiffness_root(values)
        mass, stiffness = (
            cells.lumped @ np.einsum("ij,ij->i", each, each) for each in (values, gradients)
        )
        along = self.typical[1]
        return np.array(
            [along * mass / self._x.length**2, along * np.einsum("ij,ij", rise, rise) + stiffness]
        )

    def rounding_level(self, largest: float) -> float:
        """The H¹ seminorm of rounding errors in nodal values of size `largest`."""
        along, across = self.diagonal_factors
        return float(np.finfo(float).eps * largest * np.sqrt(along.sum(0) @ across.sum(0) / 2))

    @cached_property
    def diagonal_factors(self) -> tuple[Array, Array]:
        """Factors (x-nodes, 2) and (section nodes, 2) of about each basis function's |v|₁²."""
        x, section = self._x, self._section
        across = sum(w * section.diagonal(k) for k, w in enumerate(self.typical[2:], start=1))
        return np.c_[self.typical[1] * x.diagonal(1), x.lumped], np.c_[section.lumped, across]

    def _stretch(self) -> float:
        """The largest eigenvalue, at any Gauss point, of the metric over the typical weights."""
        geometry, metric = self._form.equation.geometry, self._form.metric
        used = frozenset().union(*(each.variables for each in metric.formulas.values()))
        across, walls = self._section.variables, geometry.z_walls
        slopes = () if walls is None else (*walls.lower_slopes, *walls.upper_slopes)
        if all(each.variables <= {"x"} for each in (geometry.volume, *slopes)):
            # The map's derivative is affine in η and ζ, so its norm peaks at a corner.
            corners = np.array(list(product((0.0, 1.0), repeat=len(across)))).T
            across = dict(zip(across, corners, strict=True))
        x = self._x.points if "x" in used else self._x.points[:1]
        roots, count, largest = np.sqrt(self.typical), len(across["eta"]), 0.0
        for rows in runs(slice(0, len(x)), TILE_POINTS // count):
            matrices = np.zeros((rows.stop - rows.start, count, len(roots), len(roots)))
            for (i, j), values in metric({"x": x[rows, None], **across}).items():
                if i:
                    matrices[..., j, i] = values / (roots[i] * roots[j])
            largest = max(largest, float(np.linalg.eigvalsh(matrices[..., 1:, 1:]).max()))
        return largest
