"""summary.png and sweep.png. Drawing changes none of Matplotlib's global state."""

from __future__ import annotations

from ..result import Result
from .canvas import Page
from .errors import verdict
from .plane import draw_plane
from .sweep import draw_sweep
from .volume import draw_volume

__all__ = ["draw_summary", "draw_sweep"]


def draw_summary(result: Result) -> bytes:
    """The field, its mesh, the leading modes and the error."""
    page = Page(result.report["problem"], verdict(result))
    (draw_plane if result.geometry.dimension == 2 else draw_volume)(page, result)
    return page.png()
