"""The error against the sizes of the two bases, and the decay that should predict it."""

import numpy as np
from matplotlib.colors import LogNorm

from rbhmr_petsc.bases import epm, epm_errors
from rbhmr_petsc.fem.forms.hyper_reduction import Rule
from rbhmr_petsc.methods.published.epm_figures import channels_along, projection_error
from rbhmr_petsc.methods.published.operator_bases import rule_of
from rbhmr_petsc.methods.published.section import squared_norms

from .page import Page
from .setting import CASES, ERROR, SMOOTH, TEAM, TWO_POINTS, Extent, Setting

_TOLERANCES = {SMOOTH: (1e-4, 1e-5, 1e-7), TWO_POINTS: (1e-5, 1e-8)}


def convergence(page: Page, extent: Extent) -> None:
    """The error against m, for several meshes and EPM tolerances, and without the EPM."""
    shown, rows = [m for m in extent.modes if m in (2, 5, 9, 12, 15, 20)], []
    for axes, case in zip(page.panels([*_TOLERANCES], "modes m", ERROR), _TOLERANCES, strict=True):
        for cells, style in dict(zip(extent.meshes, (":", "-", "--"), strict=False)).items():
            setting = Setting(case, cells)
            rules = {"no EPM": Rule.exact(setting.discretisation.section)}
            for tolerance in _TOLERANCES[case]:
                rules[f"ε = {tolerance:.0e}"] = rule_of(setting.trained.operator.within(tolerance))
            for colour, (name, rule) in enumerate(rules.items()):
                errors = setting.errors(extent.modes, rule)
                axes.plot(extent.modes, errors, f"C{colour}{style}", label=name * (style == "-"))
                rows.append([case, cells, name, *(errors[extent.modes.index(m)] for m in shown)])
            axes.plot([], [], f"k{style}", label=f"N_H = {cells}")
        axes.set_ylim(1e-6, 1)
    page.table("Relative error by number of modes, seed 0", ["case", "N_H", "EPM", *shown], rows)


def landscape(page: Page, extent: Extent) -> None:
    """The error for every m and k; white marks a failure of Newton's method."""
    sizes, rows = [2 * m for m in extent.modes], []
    panels = page.panels([*_TOLERANCES], "modes m", "collateral functions k", log=False)
    for axes, case in zip(panels, _TOLERANCES, strict=True):
        setting = Setting(case, extent.meshes[1])
        bases = setting.trained.operator
        rules = (
            rule_of(bases.projections({i: min(k, rank) for i, rank in bases.sizes(0).items()}))
            for k in sizes
        )
        errors = np.array([setting.errors(extent.modes, rule) for rule in rules])
        picture = axes.pcolormesh(extent.modes, sizes, errors, norm=LogNorm(1e-5, 1))
        exact = np.array(setting.errors(extent.modes, Rule.exact(setting.discretisation.section)))
        good = np.logical_and.accumulate((errors <= 2 * exact)[::-1])[::-1]
        rows.append([case, *(sizes[k.argmax()] if k.any() else "none" for k in good.T)])
    page.figure.colorbar(picture, label=ERROR)
    title = "Least even k from which the error is within twice that without the EPM, by m"
    page.table(title, ["case", *extent.modes], rows)


def decay(page: Page, extent: Extent) -> None:
    """The eigenvalues of both PODs beside the coefficients of the reduced solution."""
    rows = []
    for axes, case in zip(page.panels([*CASES], "index l", "over the first"), CASES, strict=True):
        setting = Setting(case, extent.meshes[2])
        space, trained = setting.discretisation, setting.trained
        p = setting.solution(12)
        projection = trained.projections[2]
        flux = channels_along(space, p)[2].T
        curves = {
            "λ of the modes": trained.modes.amplitudes[:12] ** 2,
            "‖p̄‖²": squared_norms(space.x, p.coefficients),
            "λ of the y-flux": projection.spectrum.amplitudes[: projection.modes] ** 2,
            "its coefficients": np.sum((flux @ projection.coefficient_map.T) ** 2, axis=0),
        }
        for style, (name, curve) in zip(("C0-", "C0o", "C1-", "C1o"), curves.items(), strict=True):
            axes.plot(np.arange(len(curve)) + 1, curve / curve[0], style, label=name, markersize=4)
        rates = (-np.polyfit(np.arange(len(c)), np.log10(c), 1)[0] for c in curves.values())
        rows.append([case, *(f"{rate:.2f}" for rate in rates)])
    page.table("Decay in decades for each index, 12 modes", ["case", *curves], rows)


def epm_bounds(page: Page, extent: Extent) -> None:
    """The EPM's true error in the y-flux against k, beside the bounds of the paper's section 2."""
    rows, styles = [], ("C0o", "C0-", "C0--", "C1o", "C1-")
    panels = page.panels([*_TOLERANCES], "collateral functions k", "RMS error in L²(ω)")
    for axes, case in zip(panels, _TOLERANCES, strict=True):
        setting = Setting(case, extent.meshes[1])
        bases, solved = setting.trained.operator, setting.trained.snapshots
        samples = solved[solved.solved].evaluated(setting.discretisation.form.operator)[2].T
        flux = channels_along(setting.discretisation, setting.solution(12))[2]
        richest = bases.within(setting.trained.training.estimator_tolerance)[2]
        sizes, found = [2 * m for m in extent.modes if 2 * m < richest.modes], []
        for k in sizes:
            projection = epm.adaptive_epm(TEAM, richest.spectrum, k, richest.dictionary, 0.0, 0)
            estimate = epm_errors.a_posteriori_estimate(projection, richest, samples, 0.95)
            observed = epm_errors.observed_bound(projection, richest, flux)
            found.append(
                {
                    "error on the snapshots": projection_error(projection, samples),
                    "a priori bound": epm_errors.a_priori_bound(projection),
                    "a posteriori estimate": estimate.total,
                    "error on the solution": projection_error(projection, flux),
                    "estimate from its coefficients": observed,
                }
            )
        curves = {name: np.array([each[name] for each in found]) for name in found[0]}
        for style, (name, curve) in zip(styles, curves.items(), strict=True):
            axes.plot(sizes, curve, style, label=name, markersize=4)
        on_snapshots, a_priori, a_posteriori, on_solution, observed = curves.values()
        ratios = a_priori / on_snapshots, a_posteriori / on_snapshots, observed / on_solution
        rows.append([case, *(f"{each.min():.2f} to {each.max():.2f}" for each in ratios)])
    header = ["case", "a priori", "a posteriori", "from the solution's coefficients"]
    page.table("The EPM's bounds over its true error, for all k", header, rows)
