"""Hyper-reduction: rules for the reduced system's integrals across the section."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ..spaces.space import PointSet


@dataclass(frozen=True, eq=False)
class Projection:
    """f ≈ basis @ (fit @ f[points]) at all Q Gauss points; shapes (Q, k) and (k, L)."""

    basis: Array
    fit: Array


@dataclass(frozen=True, eq=False)
class Rule:
    """The Gauss points at which integrands are evaluated, and how each is rebuilt from them.

    `projections` has the keys of the integrands: channels i, or entries (i, j) for a rule
    that serves the Jacobian alone. None stands for exact integration over all points.
    `sides` holds the rules of flux sides, by name; a side without one is integrated exactly.
    """

    points: Array
    projections: Mapping[Any, Projection] | None = None
    sides: Mapping[str, Rule] = field(default_factory=dict)

    @classmethod
    def exact(cls, across: PointSet) -> Rule:
        """The full method's own Gauss rule."""
        return cls(np.arange(len(across.weights)))

    def weights(self, key: Any, functions: Array) -> Array:
        """T with f[points] @ T ≈ f @ functions, for the integrand f; (Q, m) → (L, m)."""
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
