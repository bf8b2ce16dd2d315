"""What a method hands to the driver."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..bounds.certificate import Certificate
from ..fem.functionals.flows import Flows, Infinite
from ..fem.spaces.expansion import Expansion


@dataclass(eq=False)
class Answer:
    """A solution, with whatever the method already knows about it.

    points       transverse evaluation points of the last solve; None for exact integration
    collateral   arrays to store with the result
    estimate     the estimated H¹ error; the driver finds one if it is None
    certificate  the bound; the driver finds one if it is None and wanted
    history      (modes, estimated relative error) pairs
    failure      why the answer is not what was asked for
    basis        a longer expansion, the better start for a neighbouring problem
    published    the report's section on the paper's training and estimator
    mesh_errors  the H¹ errors (2,) against the PDE, due to the x-mesh and to the section's
    rounds       the report's list of the meshes that an accuracy took
    l2_errors    where an accuracy refers to L²: the relative errors (3,), with that of the modes
    infinite     the flows that have no value then
    flows        where they are not those of the basis
    outputs      under an accuracy, each output's value and the estimate of its error
    """

    expansion: Expansion
    points: int | None = None
    collateral: dict[str, Array] = field(default_factory=dict)
    estimate: float | None = None
    certificate: Certificate | None = None
    history: list[tuple[int, float]] = field(default_factory=list)
    failure: str | None = None
    basis: Expansion | None = None
    published: dict[str, Any] | None = None
    mesh_errors: Array | None = None
    rounds: list[dict[str, Any]] = field(default_factory=list)
    l2_errors: Array | None = None
    infinite: Infinite = field(default_factory=Infinite)
    outputs: dict[str, tuple[float, float]] | None = None
    flows: Flows | None = None
