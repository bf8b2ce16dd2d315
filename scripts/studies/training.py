"""What the choice of samples and of quadrature points is worth."""

import numpy as np

from .page import Page
from .setting import CASES, ERROR, ONE_POINT, SMOOTH, TWO_POINTS, Extent, Setting


def sampling(page: Page, extent: Extent) -> None:
    """Q = 1 against Q = 2, and adaptive against uniform training of the same size."""
    cells, rows = extent.meshes[1], []
    shown = [m for m in extent.modes if m in (2, 5, 9, 10, 12, 15)]
    panels = page.panels(["smooth", "three-sources"], "modes m", f"median {ERROR}")
    for colour, (case, axes) in enumerate(zip(CASES, [*panels, panels[1]], strict=True)):
        adaptive = [Setting(case, cells, seed) for seed in extent.seeds]
        counts = [len(each.trained.snapshots) for each in adaptive]
        uniform = [
            Setting(case, cells, seed, sampling="uniform", uniform_samples=count)
            for seed, count in zip(extent.seeds, counts, strict=True)
        ]
        for name, style, settings in (("adaptive", "-", adaptive), ("uniform", "--", uniform)):
            errors = [each.errors(extent.modes) for each in settings]
            median = np.median(np.nan_to_num(errors, nan=np.inf), axis=0)
            label = f"Q = {adaptive[0].trained.training.quadrature_points}, {name}"
            axes.plot(extent.modes, median, f"C{colour}{style}", label=label)
            columns = (median[extent.modes.index(m)] for m in shown)
            rows.append([case, name, round(np.mean(counts)), *columns])
    title = (
        f"Median relative error over {len(extent.seeds)} seeds by number of modes, N_H = {cells}"
    )
    page.table(title, ["case", "training", "samples", *shown], rows)


def training_sets(page: Page, extent: Extent) -> None:
    """Where the adaptive training puts its samples."""
    edges, rows = np.linspace(0, 2, 6), []
    panels = page.panels([ONE_POINT, TWO_POINTS], "x", "U", log=False)
    for axes, case in zip(panels, (ONE_POINT, TWO_POINTS), strict=True):
        sets = [
            Setting(case, extent.meshes[1], s).trained.snapshots.parameters for s in extent.seeds
        ]
        for point in range(sets[0].shape[1]):
            axes.plot(*sets[0][:, point, :2].T, ".", markersize=3, label=f"point {point + 1}")
        for start in (0.4, 1.4):
            axes.axvspan(start, start + 0.2, color="0.9", zorder=0)
        counts, _ = np.histogram(np.concatenate(sets)[..., 0], edges)
        rows.append([case, *(f"{share:.0%}" for share in counts / counts.sum())])
    header = [f"{start:g} to {start + 0.4:g}" for start in edges[:-1]]
    page.table("Share of the quadrature points by x, all seeds", ["case", *header], rows)


def qp_indicator(page: Page, extent: Extent) -> None:
    """The Q at which training ends, from Q₀ = 1 with Q_max = 3."""
    rows = [
        [name, cells, *(_final_points(case, cells, seed) for seed in extent.seeds)]
        for name, case in (("smooth", SMOOTH), ("three-sources", ONE_POINT))
        for cells in dict.fromkeys(extent.meshes[:3])
    ]
    page.table("Final Q by seed", ["case", "N_H", *extent.seeds], rows)


def _final_points(case: str, cells: int, seed: int) -> int:
    setting = Setting(case, cells, seed, max_quadrature_points=3)
    return setting.trained.snapshots.parameters.shape[1]
