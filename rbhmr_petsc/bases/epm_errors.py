"""The error analysis of the adaptive EPM (sections 2.1 and 2.2).

Norms are those of L²(D × ω), with the uniform probability measure on the parameters D.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from .epm import EmpiricalProjection, adaptive_epm, bisected

if TYPE_CHECKING:
    from ..runtime.team import Team


def a_priori_bound(projection: EmpiricalProjection) -> float:
    """(Σ_{l>k} λ_l)^½ + e_int^½: Theorem 2.2 without its Monte Carlo term."""
    return _pod_error(projection) + math.sqrt(projection.integration_error)


def observed_bound(
    projection: EmpiricalProjection, richest: EmpiricalProjection, values: Array
) -> float:
    """`a_priori_bound` for functions unlike the snapshots, the columns of `values`.

    Their mean squared coefficients (I_L[u], κ_l)² in `richest` stand in for the λ_l (section 3.5).
    """
    coefficients = (richest.coefficient_map @ values)[projection.modes :]
    tail = np.sum(coefficients**2) / values.shape[1]
    return math.sqrt(tail) + math.sqrt(projection.integration_error)


def lebesgue_constants(projection: EmpiricalProjection) -> Array:
    """Λ^I, the L²(I) operator norm of each local interpolant."""
    root = np.sqrt(projection.dictionary.weights)
    factors = (
        np.linalg.qr(root[part, None] * local.cardinal_basis, "r") @ local.functionals / root[part]
        for part, local in projection.pieces
    )
    return np.array([np.linalg.norm(factor, 2) if factor.size else 0.0 for factor in factors])


def lebesgue_bounds(projection: EmpiricalProjection) -> Array:
    """2^(k_I − 1) max ‖q_i‖ for each interval, the paper's bound on Λ^I where ‖ς‖ = 1."""
    weights = projection.dictionary.weights
    return np.array(
        [
            2.0 ** (len(local.indices) - 1) * np.sqrt(weights[part] @ local.basis**2).max(initial=0)
            for part, local in projection.pieces
        ]
    )


def point_lebesgue_constants(projection: EmpiricalProjection) -> Array:
    """The L∞(I) operator norms of interpolation in point values; each is below 2^k_I."""
    return np.array([np.abs(one.cardinal_basis).sum(axis=1).max() for _, one in projection.pieces])


def integration_bound(projection: EmpiricalProjection) -> float:
    """√k (1 + (Σ (Λ^I)²)^½) (Σ_{l>k} λ_l)^½, which bounds e_int^½ (Proposition 2.3)."""
    return _amplified(projection, lebesgue_constants(projection))


def point_integration_bound(projection: EmpiricalProjection) -> float:
    """The same for point values (Corollary 2.5), with the smallest weight as h."""
    weights = projection.dictionary.weights
    lengths = np.array([weights[part].sum() for part, _ in projection.pieces])
    constants = point_lebesgue_constants(projection) * np.sqrt(lengths / weights.min())
    return _amplified(projection, constants)


def richer(
    team: Team | None,
    projection: EmpiricalProjection,
    pod_tolerance: float,
    integration_tolerance: float,
    max_bisections: int,
) -> EmpiricalProjection:
    """P_k′^L′: k′ > k is the least size within `pod_tolerance`, and L′ > L.

    k′ stops at the snapshots' rank, and L′ once every interval is a single point.
    """
    snapshots, dictionary = projection.spectrum, projection.dictionary
    modes = max(snapshots.count(pod_tolerance), projection.modes + 1)
    modes = min(modes, len(snapshots.amplitudes))
    better = adaptive_epm(team, snapshots, modes, dictionary, integration_tolerance, max_bisections)
    while 0 < better.size <= projection.size and len(better.pieces) < len(dictionary.points):
        better = bisected(team, better, np.ones(len(better.pieces), dtype=bool))
    return better


@dataclass(frozen=True)
class Estimate:
    """The terms of Proposition 2.4. `total` bounds ‖u − P_k^L[u]‖ at the chosen confidence."""

    pod_error: float
    difference: float
    integration: float
    monte_carlo: float

    @property
    def total(self) -> float:
        """ε_tol + Δ^EPM + e_int^½ + ε_MC."""
        return self.pod_error + self.difference + self.integration + self.monte_carlo


def a_posteriori_estimate(
    projection: EmpiricalProjection,
    better: EmpiricalProjection,
    samples: Array,
    confidence: float = 0.95,
) -> Estimate:
    """Compare with `better`, from `richer`, on the snapshots `samples` (points, n).

    The central limit theorem bounds the error of a mean of squared norms, so the Monte Carlo term
    is the square root of s(C)(ς₁ + ς₂)/√n.
    """
    difference = _squared_norms(projection, better(samples) - projection(samples)).mean()
    spread = sum(spreads(projection, samples))
    return Estimate(
        _pod_error(better),
        math.sqrt(difference),
        math.sqrt(better.integration_error),
        math.sqrt(_quantile(confidence) * spread / math.sqrt(samples.shape[1])),
    )


def spreads(projection: EmpiricalProjection, samples: Array) -> tuple[float, float]:
    """ς₁ and ς₂: the standard deviations of ‖u − P_k[u]‖² and of ‖P_k[u] − P_k^L[u]‖²."""
    basis = projection.basis
    projected = basis @ ((basis.T * projection.dictionary.weights) @ samples)
    return (
        float(_squared_norms(projection, samples - projected).std()),
        float(_squared_norms(projection, projected - projection(samples)).std()),
    )


def sample_count(spread: float, tolerance: float, confidence: float) -> int:
    """(ς s(C)/ε)²: the samples that put a mean within `tolerance` at that confidence."""
    return math.ceil((spread * _quantile(confidence) / tolerance) ** 2)


def _quantile(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


def _pod_error(projection: EmpiricalProjection) -> float:
    return float(projection.spectrum.errors[projection.modes])


def _amplified(projection: EmpiricalProjection, constants: Array) -> float:
    growth = math.sqrt(projection.modes) * (1 + float(np.linalg.norm(constants)))
    return growth * _pod_error(projection)


def _squared_norms(projection: EmpiricalProjection, columns: Array) -> Array:
    return projection.dictionary.weights @ columns**2
