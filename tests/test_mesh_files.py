"""Sections from mesh files.

Gmsh 4.15 wrote the files in `data/meshes`. Each holds the plate (1, 4) × (2, 4) with a `hole` of
radius 1/2 round (2, 3); its lower edge is the `floor`.
"""

import struct
from pathlib import Path

import meshio
import numpy as np
import pytest

from rbhmr_petsc.errors import InputError
from rbhmr_petsc.problem.files.mesh_file import read_section
from rbhmr_petsc.problem.sections import disc

MESHES = Path(__file__).parent / "data" / "meshes"
SQUARE = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
HALVES = [[0, 1, 2], [0, 2, 3]]


def area(section):
    roots, weights = np.polynomial.legendre.leggauss(12)
    a, b = np.meshgrid((roots + 1) / 2, (roots + 1) / 2)
    local = np.stack([a, b * (1 - a)], axis=-1).reshape(1, -1, 2)
    jacobians = section.mapped(np.arange(len(section.triangles))[:, None], local)[1]
    weights = (np.outer(weights, weights) * (1 - a)).ravel() / 4
    return (np.abs(np.linalg.det(jacobians)) @ weights).sum() * np.diff(section.bounds).prod()


def drawn(section, side):
    low, high = np.transpose(section.bounds)
    return low + (high - low) * section.points[section.groups[side]].reshape(-1, 2)


def written(folder, points, cells, name="section.vtu"):
    meshio.write_points_cells(folder / name, np.array(points, float), cells)
    return folder / name


def test_the_disc_is_exact():
    assert area(disc()) == pytest.approx(np.pi / 4, rel=1e-13)


@pytest.mark.parametrize(
    "name",
    [
        "text-4.1",
        "binary-4.1-yz",
        "text-2.2-xz",
        "binary-2.2-gaps",
        "text-4.1-gaps",
        "save-all",
        "quadrilaterals",
        "overlapping-2.2",
        "overlapping-4.1",
    ],
)
def test_files_as_gmsh_saves_them(name):
    section = read_section(MESHES / f"{name}.msh", ["hole", "floor"])
    assert set(section.sides) == {"hole", "floor", "outline" if "overlap" in name else "wall"}
    assert np.allclose(section.bounds, [(1, 4), (2, 4)])
    assert np.allclose(np.linalg.norm(drawn(section, "hole") - [2, 3], axis=1), 0.5)
    assert np.allclose(drawn(section, "floor")[:, 1], 2)
    corners = len(section.groups["hole"])
    assert area(section) == pytest.approx(6 - corners * np.sin(2 * np.pi / corners) / 8)


@pytest.mark.parametrize(("name", "error"), [("order-2", 2e-3), ("order-3", 2e-4)])
def test_curved_edges_are_kept(name, error):
    assert area(read_section(MESHES / f"{name}.msh")) == pytest.approx(6 - np.pi / 4, abs=error)


def test_a_group_without_a_name_is_wall_unless_its_number_is_mentioned():
    assert read_section(MESHES / "unnamed.msh").sides == ("wall",)
    section = read_section(MESHES / "unnamed.msh", ["8"])
    assert section.sides == ("8", "wall")
    assert np.allclose(drawn(section, "8")[:, 1], 2)


def test_either_orientation_and_unused_nodes(tmp_path):
    path = written(tmp_path, [[9, 9, 9], *SQUARE], {"triangle": [[1, 2, 3], [1, 4, 3]]})
    section = read_section(path)
    assert area(section) == pytest.approx(1)
    assert len(section.points) == len(section.groups["wall"]) == 4


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_split_inside(tmp_path, turn):
    dart = [[0, 0, 0], [4, 0, 0], [1, 1, 0], [0, 4, 0]]
    path = written(tmp_path, dart, {"quad": [np.roll(range(4), turn)]})
    assert area(read_section(path)) == pytest.approx(4)


@pytest.mark.parametrize(
    ("more", "cells", "cause"),
    [
        ([[0, 0, 1]], {"tetra": [[0, 1, 2, 4]]}, "volume mesh"),
        ([[2, 1, 0], [2, 2, 0]], {"triangle": [*HALVES, [2, 4, 5]]}, "2 pieces"),
        ([[0.5, 0, 0]], {"triangle": [*HALVES, [0, 4, 1]]}, "no area"),
        ([], {"triangle": [*HALVES, [0, 1, 3]]}, "overlap"),
        ([[0, 0, 1]], {"triangle": [*HALVES, [0, 1, 4]]}, "coordinate plane"),
        ([], {"line": [[0, 1]]}, "no triangles"),
        ([[np.nan, 0, 0]], {"triangle": [*HALVES, [0, 1, 4]]}, "no finite position"),
        (SQUARE, {"quad8": [range(8)]}, "quadrilaterals"),
        ([[0.5, 0.9, 0], [0.5, 0.5, 0], [0, 0.5, 0]], {"triangle6": [[0, 1, 3, 4, 5, 6]]}, "fold"),
    ],
)
def test_unusable_meshes_are_refused_by_cause(tmp_path, more, cells, cause):
    with pytest.raises(InputError, match=cause):
        read_section(written(tmp_path, SQUARE + more, cells))


@pytest.mark.parametrize("name", ["text-4.1", "binary-4.1-yz", "text-2.2-xz", "binary-2.2-gaps"])
def test_a_file_cut_off_anywhere_is_refused(tmp_path, name, capsys):
    content = (MESHES / f"{name}.msh").read_bytes()
    for length in [*range(0, len(content) - 1, 97), len(content) - 3]:
        (tmp_path / "short.msh").write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            read_section(tmp_path / "short.msh")
    assert capsys.readouterr() == ("", "")


def test_ambiguous_sides_are_refused(tmp_path):
    with pytest.raises(InputError, match="share edges"):
        read_section(MESHES / "overlapping-4.1.msh", ["hole", "outline"])
    path = tmp_path / "left.msh"
    path.write_text((MESHES / "text-4.1.msh").read_text().replace("floor", "left"))
    with pytest.raises(InputError, match="rename the group"):
        read_section(path)


def test_a_binary_file_in_which_only_some_entities_have_a_group(tmp_path):
    content = (MESHES / "binary-4.1-yz.msh").read_bytes()
    start, end = content.index(b"$Entities"), content.index(b"$EndEntities")
    floor = meshio.read(MESHES / "binary-4.1-yz.msh").field_data["floor"][0]
    # In a curve's entry: one group, the group's number, and two ends.
    grouped = struct.pack("=QiQ", 1, floor, 2)
    assert content[start:end].count(grouped) == 1
    entities = content[start:end].replace(grouped, struct.pack("=QQ", 0, 2))
    (tmp_path / "some.msh").write_bytes(content[:start] + entities + content[end:])
    section = read_section(tmp_path / "some.msh", ["hole"])
    assert set(section.sides) == {"hole", "wall"}
    assert np.allclose(np.linalg.norm(drawn(section, "hole") - [2, 3], axis=1), 0.5)


def test_a_group_without_a_name_survives_saving_all_elements(tmp_path):
    text = (MESHES / "save-all.msh").read_text()
    (tmp_path / "all.msh").write_text(text.replace('3\n1 7 "hole"\n1 8 "floor"', '2\n1 7 "hole"'))
    assert np.allclose(drawn(read_section(tmp_path / "all.msh", ["8"]), "8")[:, 1], 2)
