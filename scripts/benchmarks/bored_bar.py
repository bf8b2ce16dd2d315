"""A cooled bar with a bore, whose section has as many triangles as are asked for."""

from __future__ import annotations

from pathlib import Path

import meshio
import numpy as np

HALF_WIDTH, RADIUS = 0.02, 0.008
PROBLEM = """\
[domain]
x = [0, 0.3]
section = { file = "bar.msh" }
accuracy = 1e-2

[equation]
diffusivity = "200 - 0.05*p"

[boundary]
left = { neumann = 0 }
right = { neumann = 0 }
base = [{ where = "0.05 < x < 0.1", neumann = 5e4 }, { neumann = 0 }]
bore = { neumann = "-1500*(p - 15)" }
wall = { neumann = "-10*(p - 15)" }
"""


def write_bar(folder: Path, triangles: int) -> tuple[Path, int]:
    """The problem's file, and the true number of triangles: rings from the bore to a square."""
    per_side = 2 * round(triangles**0.5 / 4)
    base = np.linspace(-1, 1, per_side, endpoint=False) - 1j
    square = np.outer(1j ** np.arange(4), base).ravel()
    outward = np.linspace(0, 1, per_side // 2 + 1)[:, None]
    rings = (1 - outward) * RADIUS * square / abs(square) + outward * HALF_WIDTH * square
    at = np.arange(rings.size).reshape(rings.shape)
    ahead = np.roll(at, -1, axis=1)
    corners = np.stack([at[:-1], at[1:], ahead[1:], at[:-1], ahead[1:], ahead[:-1]], axis=-1)
    around = np.stack([at, ahead], axis=-1)
    cells = [
        ("line", np.r_[around[-1, :per_side], around[0]]),
        ("triangle", corners.reshape(-1, 3)),
    ]
    count = len(cells[1][1])
    tags = [np.repeat([1, 2], [per_side, len(square)]), np.full(count, 3)]
    mesh = meshio.Mesh(
        np.column_stack([rings.real.ravel(), rings.imag.ravel(), np.zeros(rings.size)]),
        cells,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"base": [1, 1], "bore": [2, 1], "metal": [3, 2]},
    )
    folder.mkdir()
    meshio.write(folder / "bar.msh", mesh, "gmsh22")
    (folder / "bar.toml").write_text(PROBLEM)
    return folder / "bar.toml", count
