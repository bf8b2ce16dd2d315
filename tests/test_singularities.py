"""Strong singularities: a run is right, or ends soon and names the point and its order."""

import re

import numpy as np
import pytest
from manufactured import chessboard, gauss_rule

import rbhmr_petsc as rb

slow = pytest.mark.slow
INSULATED = {"neumann": 0}
HELD = {"dirichlet": 1}, {"dirichlet": 0}
RING = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)]


def fan(folder, outline, sides):
    """A section of triangles from the origin, node 0, to the `RING`. Each edge has its side."""
    points, edges = [(0, 0), *RING], list(zip(outline, np.roll(outline, -1), strict=True))
    nodes = [f"{n + 1} {points[n][0]} {points[n][1]} 0" for n in sorted({0, *outline})]
    names = list(dict.fromkeys(sides))
    cells = [f"2 2 9 9 1 {a + 1} {b + 1}" for a, b in edges if a and b]
    for (a, b), side in zip(edges, sides, strict=True):
        cells.append(f"1 2 {names.index(side) + 1} 1 {a + 1} {b + 1}")
    blocks = {
        "PhysicalNames": [f'1 {n} "{name}"' for n, name in enumerate(names, 1)],
        "Nodes": nodes,
        "Elements": [f"{n} {cell}" for n, cell in enumerate(cells, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in blocks.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    (folder / "fan.msh").write_text("\n".join([*lines, ""]))
    return {"file": str(folder / "fan.msh")}


def chess(kind, contrast, folder):
    """Two by two squares in a plane of two axes, with a unit drop along the first."""
    (a, b), keys = kind[-2:], {"x": (-1, 1), "y": (-1, 1), "z": (-1, 1)}
    sides = {"x": ("left", "right"), "y": ("front", "back"), "z": ("bottom", "top")}
    if kind == "xy":
        del keys["z"]
        sides["y"] = sides.pop("z")
    if kind.startswith("triangles"):
        walls = ["back", "top", "top", "front", "front", "bottom", "bottom", "back"]
        keys["section"] = fan(folder, range(1, 9), walls)
    boundary = dict.fromkeys(sum(sides.values(), ()), INSULATED)
    boundary |= dict(zip(sides[a], HELD, strict=True))
    material = f"where({a}*{b} > 0, {contrast}, 1)"
    return rb.Problem(**keys, diffusivity=material, boundary=boundary), sides[a][0]


@pytest.mark.parametrize(
    ("kind", "contrast", "accuracy"),
    [
        ("xy", 10, 3e-2),
        pytest.param("xy", 10, 1e-4, marks=slow),
        pytest.param("xy", 100, 5e-2, marks=slow),
        pytest.param("box yz", 30, 5e-2, marks=slow),
        pytest.param("box xz", 10, 5e-2, marks=slow),
        pytest.param("triangles xy", 10, 0.3, marks=slow),
        pytest.param("triangles yz", 30, 5e-2, marks=slow),
    ],
)
def test_chessboards_within_reach(kind, contrast, accuracy, tmp_path):
    """By duality the flow is √(k₁k₂), and each material holds half of the energy."""
    (problem, side), depth = chess(kind, contrast, tmp_path), 1 if kind == "xy" else 2
    report = rb.solve(problem, accuracy=accuracy, no_bound=True).report
    flow = depth * contrast**0.5
    assert report["inflow"][side] == pytest.approx(flow, rel=accuracy / 10)
    assert report["h1_seminorm"] ** 2 == pytest.approx(
        flow * (1 + 1 / contrast) / 2, rel=accuracy / 5
    )


@pytest.mark.parametrize(
    ("kind", "contrast", "accuracy"),
    [
        ("xy", 400, 5e-2),
        ("xy", 1e6, 0.3),
        pytest.param("xy", 10, 1e-7, marks=slow),
        pytest.param("box xy", 1e4, 0.1, marks=slow),
        pytest.param("triangles yz", 1e3, 0.1, marks=slow),
    ],
)
def test_chessboards_out_of_reach(kind, contrast, accuracy, tmp_path):
    with pytest.raises(rb.SolverError, match=r"singular at \(x, y.*\) = \(.*0, 0") as caught:
        rb.solve(chess(kind, contrast, tmp_path)[0], accuracy=accuracy, no_bound=True)
    order = float(re.search(r"power (\S+),", str(caught.value))[1])
    assert order == pytest.approx(4 / np.pi * np.arctan(contrast**-0.5), rel=0.05)
    assert len(caught.value.solution.report["rounds"]) <= 3


@slow
@pytest.mark.parametrize(
    ("order", "accuracy"), [(0.47, 0.14), (0.4, 0.18), (0.25, 1e-2), (0.15, 3e-2)]
)
def test_kelloggs_solution(order, accuracy):
    """Within a square of 1e-13 all its energy counts as error; the power law gives that."""
    known = chessboard(order)
    solution = rb.solve(known.problem(), accuracy=accuracy, no_bound=True)
    (x, along), (y, across) = (gauss_rule(8, [0.5], (edges + 1) / 2) for edges in solution.edges)
    x, y, hole = 2 * x[:, None] - 1, 2 * y - 1, 0.3**24 * 2
    weights = np.outer(along, across) * (np.maximum(abs(x), abs(y)) > hole)
    true, inside = np.array(known.gradient(x, y)), hole ** (2 * order)
    outside = np.sum(weights * (solution.gradient(x, y) - true) ** 2) / np.sum(weights * true**2)
    error = np.sqrt(outside * (1 - inside) + inside)
    assert error <= accuracy and 0.8 < solution.report["error"]["pde_rel"] / error < 2.5


@slow
def test_conductors_that_touch_in_a_point_are_not_joined():
    """A mesh joins them, at any size of its cells, and its two solutions agree."""
    islands = "where(box(0.3, 0.5, 0.3, 0.5) or box(0.5, 0.7, 0.5, 0.7), 1e6, 1)"
    boundary = {"left": HELD[0], "right": HELD[1], "bottom": INSULATED, "top": INSULATED}
    problem = rb.Problem(x=(0, 1), y=(0, 1), diffusivity=islands, boundary=boundary)
    with pytest.raises(rb.SolverError, match=r"singular at \(x, y\) = \(0.5, 0.5\)"):
        rb.solve(problem, accuracy=3e-3, no_bound=True)


@slow
def test_a_singular_point_that_nothing_excites_is_no_obstacle():
    sides = dict.fromkeys(("front", "back", "bottom", "top"), INSULATED)
    cube = dict.fromkeys("xyz", (-1, 1))
    problem = rb.Problem(
        **cube, diffusivity="where(y*z > 0, 1e4, 1)", boundary={**sides, "left": HELD[0]}
    )
    assert rb.solve(problem, accuracy=1e-4).report["inflow"]["left"] == pytest.approx(1e4 + 1)


@slow
@pytest.mark.parametrize(("count", "accuracy"), [(8, 0.2), (8, 2e-2), (6, 0.1), (6, 1e-2)])
def test_a_slit_and_a_reentrant_corner_with_mixed_conditions(count, accuracy, tmp_path):
    """A mirror swaps held and insulated sides, so the energy is 1, and any more is error."""
    sides = ["cold", *["wall"] * (count // 2), *["hot"] * (count // 2), "wall"]
    boundary = dict.fromkeys(("left", "right", "wall"), INSULATED) | {
        "hot": HELD[0],
        "cold": HELD[1],
    }
    problem = rb.Problem(
        x=(0, 1), section=fan(tmp_path, range(count + 2), sides), diffusivity=1, boundary=boundary
    )
    report = rb.solve(problem, accuracy=accuracy, no_bound=True).report
    error = np.sqrt(report["h1_seminorm"] ** 2 - 1)
    assert error <= accuracy and 0.75 < report["error"]["pde_rel"] / error < 2.5
    assert report["inflow"]["hot"] == pytest.approx(1, rel=accuracy)
