"""The error against the sizes of the two bases, and the decay that should predict it."""

import numpy as np
from matplotlib.colors import LogNorm

from rbhmr_petsc.fem.hyper_reduction import Quadrature
from rbhmr_petsc.fem.sampling import ALL, Sampler
from rbhmr_petsc.methods.published.operator_bases import quadrature_of

from .page import Page
from .setting import CASES, ERROR, SMOOTH, TWO_POINTS, Extent, Setting

_TOLERANCES = {SMOOTH: (1e-4, 1e-5, 1e-7), TWO_POINTS: (1e-5, 1e-8)}


def convergence(page: Page, extent: Extent) -> None:
    """The error against m, for several meshes and EPM tolerances, and without the EPM."""
    shown, rows = [m for m in extent.modes if m in (2, 5, 9, 12, 15, 20)], []
    for axes, case in zip(page.panels([*_TOLERANCES], "modes m", ERROR), _TOLERANCES, strict=True):
        for cells, style in dict(zip(extent.meshes, (":", "-", "--"), strict=False)).items():
            setting = Setting(case, cells)
            rules = {"no EPM": Quadrature.exact(setting.space.y)}
            for tolerance in _TOLERANCES[case]:
                rules[f"ε = {tolerance:.0e}"] = quadrature_of(
                    setting.trained.operator.within(tolerance)
                )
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
            quadrature_of(
                bases.projections({i: min(k, rank) for i, rank in bases.sizes(0).items()})
            )
            for k in sizes
        )
        errors = np.array([setting.errors(extent.modes, rule) for rule in rules])
        picture = axes.pcolormesh(extent.modes, sizes, errors, norm=LogNorm(1e-5, 1))
        exact = np.array(setting.errors(extent.modes, Quadrature.exact(setting.space.y)))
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
        space, trained = setting.space, setting.trained
        p = setting.solution(12)
        projection = trained.projections[2]
        flux = Sampler(space, p)(space.form.operator, ALL, ALL)[2]
        curves = {
            "λ of the modes": trained.modes.amplitudes[:12] ** 2,
            "‖p̄‖²": np.sum(space.x.values(p.coefficients) ** 2, axis=0),
            "λ of the y-flux": projection.spectrum.amplitudes[: projection.modes] ** 2,
            "its coefficients": np.sum((flux @ projection.coefficient_map.T) ** 2, axis=0),
        }
        for style, (name, curve) in zip(("C0-", "C0o", "C1-", "C1o"), curves.items(), strict=True):
            axes.plot(np.arange(len(curve)) + 1, curve / curve[0], style, label=name, markersize=4)
        rates = (-np.polyfit(np.arange(len(c)), np.log10(c), 1)[0] for c in curves.values())
        rows.append([case, *(f"{rate:.2f}" for rate in rates)])
    page.table("Decay in decades for each index, 12 modes", ["case", *curves], rows)
