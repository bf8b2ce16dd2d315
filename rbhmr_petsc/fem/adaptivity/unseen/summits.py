"""The greatest and the least value of a solution, which lie between all samples as a rule."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ....formulas.graph import variable
from ...forms.discretisation import Discretisation
from ...forms.weak_form import STATE
from ...functionals.pointwise import evaluate_at
from ...spaces.expansion import Expansion
from ..towards import sizes_at

_GRID, _ZOOMS = np.linspace(-1, 1, 9), 3
_ROUND = 100  # the values' spread shrinks by 256 in those zooms at a summit, and by 16 on a slope


def summit(discretisation: Discretisation, p: Expansion, near: Array, sign: int) -> float | None:
    """The extreme value near a point in reference coordinates; None if p has a slope there."""
    x, section, spreads = discretisation.x, discretisation.section, []
    reach = sizes_at(discretisation, near) / 2
    for _ in range(_ZOOMS):
        along, *across = np.meshgrid(*(near[:, None] + np.outer(reach, _GRID)), indexing="ij")
        along, fractions = along.clip(*x.span), np.clip(across, 0, 1)
        place = np.array([along, *fractions])[:, section.contains(fractions)]
        values = sign * evaluate_at(p, [variable(STATE[0])], *place)[0]
        near, reach = place[:, values.argmax()], reach * np.diff(_GRID)[0]
        spreads.append(np.ptp(values))
    return sign * float(values.max()) if _ROUND * spreads[-1] < spreads[0] else None
