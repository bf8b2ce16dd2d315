"""The paper's Δ against the true error, and its inf-sup constants."""

from dataclasses import replace

import numpy as np

from rbhmr_petsc.methods.published.method import estimate

from .page import Page
from .setting import ONE_POINT, SMOOTH, TEAM, TWO_POINTS, Extent, Setting


def effectivity(page: Page, extent: Extent) -> None:
    """Δ and the error against m, in the settings for which the paper gives effectivities."""
    series = [
        (SMOOTH, 1e-5, extent.meshes[:3], 15),
        (SMOOTH, 1e-7, extent.meshes[:3], 15),
        (TWO_POINTS, 1e-8, extent.meshes[2:], 20),
    ]
    titles, rows = [f"{case}, ε = {tolerance:.0e}" for case, tolerance, *_ in series], []
    panels = page.panels(titles, "modes m", "H¹ error (lines) and Δ (dots)")
    for axes, title, (case, tolerance, meshes, most) in zip(panels, titles, series, strict=True):
        modes = np.array([m for m in extent.modes if m <= most])
        for colour, cells in enumerate(dict.fromkeys(meshes)):
            found = _figures(Setting(case, cells), tolerance, modes)
            axes.plot(modes, found["error"], f"C{colour}-", label=f"N_H = {cells}")
            axes.plot(modes, found["delta"], f"C{colour}o", markersize=4)
            ratios = (_span(found[key] / found["error"]) for key in ("delta", "delta_exact"))
            proven = _runs(modes[np.isfinite(found["effectivity_limit"])])
            rows.append([title, cells, _runs(modes[found["tau"] < 1]), *ratios, proven])
    found = _figures(Setting(ONE_POINT, extent.meshes[2]), 1e-7, modes)
    ratios = (_span(found[key] / found["error"]) for key in ("delta", "delta_exact"))
    proven = _runs(modes[np.isfinite(found["effectivity_limit"])])
    rows.append([ONE_POINT, extent.meshes[2], _runs(modes[found["tau"] < 1]), *ratios, proven])
    header = ["case", "N_H", "m with τ < 1", "Δ/error", "Δ̃/error", "m with τ ≤ C_err/2"]
    page.table("The paper's estimator, seed 0", header, rows)


def inf_sup(page: Page, extent: Extent) -> None:
    """The paper's table of β_app and β, and β_app of its second case."""
    modes = [m for m in extent.modes if m in (1, 2, 3, 4, 5, 10, 12, 15)]
    columns = {
        f"{name}, ε = {tolerance:.0e}": found[key]
        for tolerance in (1e-5, 1e-7)
        for found in [_figures(Setting(SMOOTH, extent.meshes[0]), tolerance, modes)]
        for name, key in (("β_app", "beta_app"), ("β", "beta"))
    }
    columns["β_app, three-sources"] = _figures(Setting(TWO_POINTS, extent.meshes[0]), 1e-8, modes)[
        "beta_app"
    ]
    rows = ([m, *(f"{each[row]:.7f}" for each in columns.values())] for row, m in enumerate(modes))
    page.table(f"Inf-sup constants of smooth, N_H = {extent.meshes[0]}", ["m", *columns], rows)


def _figures(setting: Setting, tolerance: float, modes: list[int]) -> dict[str, np.ndarray]:
    """The estimator's figures and the true error, by name, with NaN for what does not exist."""
    training = replace(setting.trained.training, epm_tolerance=tolerance)
    trained, found = replace(setting.trained, training=training), []
    for m in modes:
        p = setting.solution(m, trained.rule)
        figures = estimate(TEAM, setting.discretisation, trained, p) if p else {}
        found.append({**figures, "error": setting.error(p) * setting.size})
    keys = ("error", "tau", "delta", "delta_exact", "effectivity_limit", "beta", "beta_app")
    return {key: np.array([each.get(key) for each in found], dtype=float) for key in keys}


def _span(values: np.ndarray) -> str:
    values = values[np.isfinite(values)]
    return f"{values.min():.2f} to {values.max():.2f}" if len(values) else "none"


def _runs(modes: np.ndarray) -> str:
    """Whole numbers, with runs shortened: 2–5, 8."""
    runs = np.split(modes, np.flatnonzero(np.diff(modes) > 1) + 1) if len(modes) else []
    return ", ".join("–".join(map(str, np.unique(run[[0, -1]]))) for run in runs) or "none"
