"""An equation on a tensor-product mesh."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.program import evaluate
from .axis import Axis
from .expansion import Expansion
from .weak_form import WeakForm

ENDS = {"left": 0, "right": -1}
WALLS = {"bottom": 0, "top": -1}


class Discretisation:
    """The weak form with its `x` axis and its `y` axis, which runs over 0 < η < 1.

    Solvers measure in the separable norm ‖v‖² = ∫ w₀ v² + w₁ v_x² + w₂ v_η², where
    `norm_weights` = (w₀, w₁, w₂). On a rectangle with a Dirichlet side it is the H¹ seminorm.
    It is never less than that seminorm, and is a norm even with no Dirichlet side.
    """

    def __init__(self, form: WeakForm, nx: int, ny: int) -> None:
        self.form, self.mesh = form, (nx, ny)
        self.geometry = geometry = form.equation.geometry
        fixed = {side: each.dirichlet for side, each in form.equation.boundary.items()}
        self.x = Axis(geometry.x0, geometry.x1, nx, (fixed["left"], fixed["right"]))
        self.y = Axis(0.0, 1.0, ny, (fixed["bottom"], fixed["top"]))
        self.width = evaluate(geometry.width, x=self.x.points)
        if not np.all(self.width > 0):
            where = self.x.points[np.argmin(self.width > 0)]
            raise InputError(f"the walls y0(x) and y1(x) meet or cross near x = {where:.6g}")

    def on(self, nx: int, ny: int) -> Discretisation:
        """The same equation on another mesh."""
        return self if (nx, ny) == self.mesh else Discretisation(self.form, nx, ny)

    def capped(self, nx: int, ny: int) -> Discretisation:
        """The same equation on a mesh of at most nx by ny cells."""
        return self.on(min(nx, self.x.cells), min(ny, self.y.cells))

    @property
    def cells(self) -> int:
        """NX·NY."""
        return self.x.cells * self.y.cells

    @cached_property
    def norm_weights(self) -> tuple[float, float, float]:
        """(w₀, w₁, w₂)."""
        mean = float(np.exp(np.log(self.width).mean()))
        shear = evaluate(self.geometry.shear, x=self.x.points, eta=np.array([[0.0], [1.0]]))
        # The largest eigenvalue of the map's metric, which has determinant 1 in these weights.
        half_trace = (self.width / mean + (1 + shear**2) * mean / self.width).max() / 2
        stretch = 1.0 if half_trace < 1 + 1e-14 else half_trace + np.sqrt(half_trace**2 - 1)
        anchored = any(self.x.fixed) or any(self.y.fixed)
        mass = 0.0 if anchored else mean / max(mean, self.x.length) ** 2
        return mass, float(stretch * mean), float(stretch / mean)

    @cached_property
    def lifting(self) -> Expansion:
        """The transfinite interpolant of the nodal Dirichlet data, of rank four at most."""
        x_terms, y_terms = [], []
        for side, blend in _blends(self.x, ENDS).items():
            x_terms.append(blend)
            y_terms.append(self._data(side, self.x.nodes[ENDS[side]], self.y.nodes))
        ends = list(zip(x_terms, y_terms, strict=True))
        for side, blend in _blends(self.y, WALLS).items():
            wall, rest = WALLS[side], np.zeros(self.x.cells + 1)
            rest[self.x.free] = self._data(side, self.x.nodes[self.x.free], self.y.nodes[wall])
            for along, across in ends:
                rest[self.x.free] -= along[self.x.free] * across[wall]
            x_terms.append(rest)
            y_terms.append(blend)
        x = np.reshape(x_terms, (-1, self.x.cells + 1)).T
        y = np.reshape(y_terms, (-1, self.y.cells + 1)).T
        needed = x.any(axis=0) & y.any(axis=0)
        return Expansion(x[:, needed], y[:, needed], int(needed.sum()))

    def adopt(self, other: Expansion) -> Expansion:
        """A function from another mesh or problem, with this one's Dirichlet data and lifting."""
        other = other.resampled(*self.mesh)
        x, y = other.x.copy(), other.y.copy()
        for factor, axis, sides in ((x, self.x, ENDS), (y, self.y, WALLS)):
            for side, blend in _blends(axis, sides).items():
                factor -= np.outer(blend, factor[sides[side]])
        return self.lifting.with_modes(x, y)

    def side_terms(self, side: str, where: Array, p: Array) -> tuple[Array, Array]:
        """G and ∂G/∂p of a flux side, at η = `where` on an end and at x = `where` on a wall."""
        x, eta = (self.x.nodes[ENDS[side]], where) if side in ENDS else (where, -WALLS[side])
        values = self.form.sides[side](x, eta, [p], step=self.y.step)
        return values[0], values[1] if 1 in values else np.zeros(values[0].shape)

    def flux_sides(self, sides: dict[str, int]) -> list[tuple[str, int]]:
        """Those of ENDS or WALLS that add a boundary integral, with their node index."""
        return [(side, index) for side, index in sides.items() if side in self.form.sides]

    def _data(self, side: str, x: Array, eta: Array) -> Array:
        values = evaluate(self.form.mapped(self.form.equation.boundary[side].value), x=x, eta=eta)
        if not np.isfinite(values).all():
            raise InputError(f"the Dirichlet data of the {side} side are not finite at every node")
        return values


def _blends(axis: Axis, sides: dict[str, int]) -> dict[str, Array]:
    """For each Dirichlet end, the simplest function that is 1 there and 0 on the other one."""
    ramp = np.linspace(0, 1, axis.cells + 1)
    shapes = (1 - ramp, ramp) if all(axis.fixed) else (np.ones_like(ramp),) * 2
    return {
        side: shape for side, shape, fixed in zip(sides, shapes, axis.fixed, strict=True) if fixed
    }
