"""Rules for the transverse integrals of the reduced system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .axis import Axis


@dataclass(frozen=True, eq=False)
class Projection:
    """f ≈ basis @ (fit @ f[points]) at the 2·NY Gauss points; shapes (2·NY, k) and (k, L)."""

    basis: Array
    fit: Array


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The Gauss points at which integrands are evaluated, and how each is rebuilt from them.

    `projections` has the keys of the integrands: channels i, or entries (i, j) for a rule
    that serves the Jacobian alone. None stands for exact integration over all points.
    """

    points: Array
    projections: Mapping[Any, Projection] | None = None

    @classmethod
    def exact(cls, y: Axis) -> Quadrature:
        """The Q1 method's own Gauss rule."""
        return cls(np.arange(2 * y.cells))

    def weights(self, key: Any, functions: Array) -> Array:
        """T with f[points] @ T ≈ f @ functions, for the integrand f; (2·NY, m) → (L, m)."""
        if self.projections is None:
            return functions
        projection = self.projections[key]
        return projection.fit.T @ (projection.basis.T @ functions)

    def arrays(self) -> dict[str, Array]:
        """The collateral bases and their points, by name, for storage."""
        if self.projections is None:
            return {}
        named = {"points": self.points}
        for key, projection in self.projections.items():
            name = "".join(map(str, np.atleast_1d(key)))
            named |= {f"basis_{name}": projection.basis, f"fit_{name}": projection.fit}
        return named
