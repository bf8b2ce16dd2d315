"""summary.png and sweep.png. Each `draw_` function fills the axes that it is given.

Nothing here uses pyplot, or changes Matplotlib's global state.
"""

from __future__ import annotations

from matplotlib.figure import Figure

from ..result import Result
from .errors import verdict
from .page import new_page, png
from .plane import fill_plane_page
from .sweep import sweep_figure
from .volume import fill_volume_page

__all__ = ["png", "summary_figure", "sweep_figure"]


def summary_figure(result: Result) -> Figure:
    """The field, its mesh, the leading modes and the error."""
    figure = new_page(result.report["problem"], verdict(result))
    (fill_plane_page if result.geometry.dimension == 2 else fill_volume_page)(figure, result)
    return figure
