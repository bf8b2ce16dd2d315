"""Redraw docs/figures/bases.png, and print its table: .venv/bin/python scripts/draw_bases.py"""

from pathlib import Path

import numpy as np
from studies.page import Page
from studies.setting import ERROR, SMOOTH, TEAM, TWO_POINTS, Setting

import rbhmr_petsc as rb
from rbhmr_petsc.bases.compression import Compression
from rbhmr_petsc.fem.forms.hyper_reduction import Rule
from rbhmr_petsc.solvers.reduced_newton import solve_reduced

FIGURE = Path(__file__).resolve().parents[1] / "docs" / "figures" / "bases.png"
MODES = range(1, 31)
CELLS = 200


def errors_by_basis(name: str, setting: Setting) -> dict[str, list[float]]:
    """The relative error of each kind of basis, for each number of MODES."""
    space, best = (
        setting.discretisation,
        Compression(TEAM, setting.discretisation, setting.reference).expansion,
    )
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(space.section.node_fractions[0], MODES))
    starts = (space.lifting.with_modes(np.zeros((space.x.size, m)), sines[:, :m]) for m in MODES)
    exact = Rule.exact(space.section)
    enriched = (rb.solve(name, mesh=space.mesh, modes=m, compare=True).report for m in MODES)
    return {
        "sine modes": [setting.error(solve_reduced(TEAM, space, p, exact)) for p in starts],
        "published": setting.errors(MODES[:20]),
        "enriched": [report["comparison"]["h1_error_rel"] for report in enriched],
        "SVD of the reference": [setting.error(best.truncated(m)) for m in MODES],
    }


if __name__ == "__main__":
    cases = {"smooth": SMOOTH, "three-sources": TWO_POINTS}
    with Page(FIGURE) as page:
        for axes, (name, case) in zip(
            page.panels([*cases], "modes", ERROR), cases.items(), strict=True
        ):
            curves = errors_by_basis(name, Setting(case, CELLS))
            for (label, errors), style in zip(curves.items(), (".-", ".-", "o", "k-"), strict=True):
                axes.plot(MODES[: len(errors)], errors, style, label=label, markersize=4)
            page.table(name, ["basis", *MODES], [[label, *row] for label, row in curves.items()])
