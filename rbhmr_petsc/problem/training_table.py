"""The `[training]` table: every input of the paper's algorithms, with its default."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..errors import InputError, shown
from .files.document import known_keys
from .values import as_pair, located, parse_number, suggestion

Reader = Callable[[Any, str], Any]


def _number(low: float, high: float = math.inf, whole: bool = False) -> Reader:
    def read(value: Any, what: str) -> float:
        number = parse_number(value, what)
        if not low <= number <= high or (whole and number != int(number)):
            kind = "a whole number" if whole else "a number"
            span = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
            raise InputError(f"{what} must be {kind} {span}, not {shown(value)}")
        return int(number) if whole else number

    return read


def _count(low: int, high: int) -> Reader:
    return _number(low, high, whole=True)


def _choice(*words: str) -> Reader:
    def read(value: Any, what: str) -> str:
        word = str(value).strip().lower()
        if word not in words:
            raise InputError(f"{what} cannot be {shown(value)}; {suggestion(word, words)}")
        return word

    return read


def _interval(value: Any, what: str) -> tuple[float, float]:
    if (ends := as_pair(value)) is None:
        raise InputError(f"{what} must be a pair such as [-1, 1], not {shown(value)}")
    low, high = (parse_number(end, what) for end in ends)
    if not low < high:
        raise InputError(f"{what} is empty; give the smaller end first")
    return low, high


def _key(default: Any, reader: Reader) -> Any:
    return field(default=default, metadata={"reader": reader})


@dataclass(frozen=True)
class Training:
    """The settings of `--method published`. A comment gives the paper's symbol.

    A range of None comes from a coarse solve. `age_threshold` is in units of the diameter of
    a cell of G₀, and `functional_width` in units of the cross-section.
    """

    sampling: str = _key("adaptive", _choice("adaptive", "uniform"))
    uniform_samples: int = _key(560, _count(1, 100_000))
    x_cells: int = _key(5, _count(1, 1000))  # G₀
    value_range: tuple[float, float] | None = _key(None, _interval)  # I₀
    slope_range: tuple[float, float] | None = _key(None, _interval)  # I₁
    samples_per_cell: int = _key(10, _count(1, 10_000))  # n_Ξ
    coarse_samples: int = _key(50, _count(1, 100_000))  # |Ξ_c|
    training_modes: int = _key(2, _count(1, 10))  # m_max
    refinements: int = _key(2, _count(0, 100))  # i_max
    marked_fraction: float = _key(0.05, _number(0, 1))  # θ
    age_threshold: float = _key(1.75, _number(0))  # σ_thres
    max_samples: int = _key(2000, _count(1, 100_000))
    coarse_cells: int = _key(10, _count(2, 100))  # N_H′
    quadrature_points: int = _key(1, _count(1, 8))  # Q₀
    max_quadrature_points: int = _key(2, _count(1, 8))  # Q_max
    tolerances: str = _key("relative", _choice("relative", "absolute"))
    mode_tolerance: float = _key(1e-5, _number(0))  # ε^HMR
    epm_tolerance: float = _key(1e-8, _number(0))  # ε^EPM
    coarse_epm_tolerance: float = _key(0.1, _number(0))  # ε^c
    estimator_tolerance: float = _key(1e-10, _number(0))  # ε^err
    estimator_factor: float = _key(0.01, _number(0, 1))  # tol_k′
    integration: str = _key("epm", _choice("epm", "exact"))
    integration_tolerance: float = _key(1e-16, _number(0))  # ε^int
    max_bisections: int = _key(0, _count(0, 30))  # N_max^int
    functionals: str = _key("points", _choice("points", "averages", "gaussians"))  # Σ
    functional_width: float = _key(0.01, _number(1e-9, 1))
    jacobian: str = _key("derivative", _choice("derivative", "collateral"))
    sobolev_exponent: float = _key(2.1, _number(2, 1000))  # p


def read_training(table: Mapping[str, Any] | None) -> Training:
    """Check a `[training]` table. Keys may be in any letter case, and numbers in quotes."""
    readers = {each.name: each.metadata["reader"] for each in fields(Training)}
    with located("[training]"):
        given = known_keys(table or {}, readers)
    settings = {key: readers[key](value, f"[training] {key}") for key, value in given.items()}
    return Training(**_with_quadrature_limit(settings))


def _with_quadrature_limit(settings: dict[str, Any]) -> dict[str, Any]:
    first = settings.get("quadrature_points", Training.quadrature_points)
    most = settings.get("max_quadrature_points", max(first, Training.max_quadrature_points))
    if most < first:
        raise InputError(
            f"[training] max_quadrature_points is {most}, below quadrature_points; "
            f"raise it to {first} or leave it out"
        )
    return {**settings, "max_quadrature_points": most}
