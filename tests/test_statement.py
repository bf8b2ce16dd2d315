"""3D domains, bodies of revolution, walls that meet, parts of a side and outputs, with no solve."""

import pickle

import numpy as np
import pytest
from petsc4py import PETSc

from rbhmr_petsc import InputError, Problem
from rbhmr_petsc.formulas.program import evaluate
from rbhmr_petsc.methods.choices import choose
from rbhmr_petsc.problem import catalogue

PLANE = {"x": (0, 2), "y": (0, 1), "diffusivity": 1}
BOX = {**PLANE, "z": (0, 3)}
DISC = {**BOX, "section": "disc"}
BEAM = {"x": (0, 2), "section": {"file": catalogue.FOLDER / "t-profile.msh"}, "diffusivity": 1}
FLUX = {"neumann": 0}


def equation(base, **keys):
    return Problem(**{**base, **keys})._equation


def test_new_names_stay_the_users_own_in_2d():
    own = equation(PLANE, define={"z": "2*y", "p_z": 3, "sign": -1}, source="sign*z*p_z")
    assert evaluate(own.source, y=0.5) == -3
    signs = evaluate(equation(PLANE, source="sign(x - 1)").source, x=np.array([0.5, 1, 2]))
    assert signs.tolist() == [-1, 0, 1]


def test_each_section_names_its_sides():
    assert list(equation(BOX).boundary) == ["left", "right", "front", "back", "bottom", "top"]
    pipe = pickle.loads(pickle.dumps(Problem(**DISC, boundary={"Wall": FLUX})))._equation
    assert {side: each.dirichlet for side, each in pipe.boundary.items()} == {
        "left": True,
        "right": True,
        "wall": False,
    }
    beam = equation(BEAM)
    assert (beam.geometry.lower.value, beam.geometry.upper.value) == beam.section.bounds[0]


def test_sources_are_derived_in_3d_and_about_an_axis():
    at = {"x": 0.3, "y": 0.4, "z": 0.5}
    solid = equation(BOX, diffusivity="1 + p", exact="x*y + z^2")
    assert evaluate(solid.source, **at) == pytest.approx(-(0.16 + 0.09 + 1) - 2 * 1.37)
    for axis, radius in ("xy", "yx"):
        round_body = equation(PLANE, axisymmetric=axis, exact=f"{radius}^2 + {axis}^2")
        assert evaluate(round_body.source, **at) == pytest.approx(-6)
        assert not round_body.boundary["bottom" if axis == "x" else "left"].dirichlet


def test_boxes_functions_and_fields_have_three_axes():
    at = {"x": np.array([0.5, 0.5, 1.5]), "y": 0.7, "z": np.array([1.0, 2.9, 1.0])}
    assert evaluate(equation(BOX, source="box(0,1, 0,1, 0,2)").source, **at).tolist() == [1, 0, 0]
    assert evaluate(equation(BOX, source=lambda x, y, z: x * z).source, **at)[2] == 1.5
    cells = np.arange(12.0).reshape(2, 2, 3)
    sloped = equation(BOX, z=("y", "y + 3"), fields={"k": cells}, source="k")
    assert evaluate(sloped.source, **at).tolist() == [3, 5, 9]
    dmda = PETSc.DMDA().create(sizes=(3, 4, 5), comm=PETSc.COMM_SELF)
    vec = dmda.createGlobalVec()
    x, y, z = np.ix_(np.linspace(0, 2, 3), np.linspace(0, 1, 4), np.linspace(0, 3, 5))
    vec.array[:] = (x * y * z + y).ravel(order="F")
    nodal = equation(BOX, fields={"k": (dmda, vec)}, source="k")
    assert evaluate(nodal.source, **at) == pytest.approx(0.7 * (at["x"] * at["z"] + 1))


@pytest.mark.parametrize(
    ("keys", "closed"),
    [
        ({"y": (0, "x")}, ["left"]),
        ({"y": (0, "x^4*(2 - x)")}, ["left", "right"]),
        ({"y": (0, "sqrt(sin(pi*x/2))")}, ["left", "right"]),
        ({"x": (0, "0.1 + 0.2"), "y": (0, "sqrt(1 - (x/0.3)^2)")}, ["right"]),
        ({"y": (0, "1e-7 + x")}, []),
        ({"z": (0, "(2 - x)*(1 + y)")}, ["right"]),
    ],
)
def test_an_end_where_the_walls_meet_takes_no_condition(keys, closed):
    boundary = equation(PLANE, **keys).boundary
    assert [side for side, each in boundary.items() if not each.dirichlet] == closed


def test_the_first_part_that_holds_wins():
    parts = [{"where": "x < 0.5", "neumann": 1}, {"where": "x < 1", "neumann": 2}, {"neumann": "p"}]
    top = equation(PLANE, boundary={"top": parts}).boundary["top"]
    assert evaluate(top.value, x=np.array([0.2, 0.7, 1.5]), p=3).tolist() == [1, 2, 3]
    assert [evaluate(each, x=0.0) for each in top.switches] == [-0.5, -1]
    assert not top.constrained
    halves = [{"where": "x < 1", "dirichlet": 1}, {"where": "x > 1", "dirichlet": "x"}]
    assert equation(PLANE, boundary={"top": halves}).boundary["top"].dirichlet


def test_outputs_are_formulas_with_a_place():
    outputs = equation(
        BOX,
        define={"L": 2},
        outputs={
            "tip": {"at": ["L", 0, 3]},
            "=flow": {"integral": "p_z", "side": "Top"},
        },
    ).outputs
    assert (outputs["tip"].point, outputs["tip"].formula.value) == ((2, 0, 3), "p")
    assert (outputs["=flow"].kind, outputs["=flow"].side) == ("integral", "top")


def test_points_are_found_in_a_mesh_files_section():
    section = equation(BEAM).section
    low, high = np.array(section.bounds).T
    inside = [*section.points[:3], section.points[section.triangles[0]].mean(axis=0)]
    for share in inside:
        equation(BEAM, outputs={"a": {"at": [1, *(low + share * (high - low))]}})
    with pytest.raises(InputError, match="outside"):
        for corner in (low, high):  # a T leaves two corners of its box empty
            equation(BEAM, outputs={"a": {"at": [1, *corner]}})


def top(*parts):
    return {"boundary": {"top": list(parts)}}


@pytest.mark.parametrize(
    ("base", "keys", "message"),
    [
        (PLANE, {"source": "z"}, "unknown name 'z'.* a 3D problem"),
        (BOX, {"define": {"z": 1}}, "built in"),
        (BOX, {"source": "box(0, 1, 0, 1)"}, r"z0, z1\)"),
        (BOX, {"diffusivity": None, "flux": ["p_x", "p_y"]}, "three values"),
        (BOX, {"fields": {"k": np.ones((2, 2))}}, "cells in z"),
        (BOX, {"y": (0, "1 + z")}, "x alone"),
        (BOX, {"z": (0, "1 - 1.2*y*sin(pi*x/2)")}, r"\[domain\] z: .* cross, at x = .*, y = 1"),
        (BOX, {"z": (0, "(x - 1)^2 + (y - 0.5)^2")}, "touch"),
        (BOX, {"z": (0, "where(y < 0.3, 1, 2)")}, "z1 jumps at .* y = 0.3"),
        (BOX, {"exact": "abs(z - 1)"}, r"flux jumps at \(x, y, z\)"),
        (BOX, {"mesh": (4, 4)}, "three counts"),
        (BOX, {"section": "circle"}, 'write "disc"'),
        (BOX, {"boundary": {"wall": FLUX}}, "unknown side 'wall'"),
        (DISC, {"boundary": {"top": FLUX}}, "unknown side 'top'"),
        (DISC, {"z": None}, r"\[domain\] z: this key is missing"),
        (DISC, {"mesh": (4, 4, 4)}, "NXxN,"),
        (DISC, {"degree": 5}, "from 1 to 4"),
        (DISC, {"nodes": {"y": [0, 1]}}, "nodes.y"),
        (DISC, {"outputs": {"a": {"at": [1, 0.1, 0.3]}}}, "outside the domain"),
        (BEAM, {"boundary": {"roof": FLUX}}, "'roof', which the mesh file does not have"),
        (BOX, {"axisymmetric": "x"}, "stated in 2D"),
        (PLANE, {"axisymmetric": True}, "name the axis"),
        (PLANE, {"axisymmetric": "x", "y": ("x - 1", 3)}, "radius y is negative"),
        (PLANE, {"axisymmetric": "y", "x": (-1, 1)}, "radius x is negative"),
        (PLANE, {"axisymmetric": "y", "boundary": {"left": {"dirichlet": 0}}}, "on the axis"),
        (PLANE, {"y": (0, "max(x - 0.01, 0)")}, "touch"),
        (PLANE, {"y": (0, "x*(x - 1e-5)")}, "cross"),
        (
            PLANE,
            {"y": (0, "x"), "boundary": {"left": {"dirichlet": 1}, "top": FLUX, "bottom": FLUX}},
            "walls meet",
        ),
        (PLANE, top({"where": "x < 1", **FLUX}), r"uncovered near \(x, y\) = \(1"),
        (PLANE, top({"where": "x < 1", **FLUX}, {"where": "x > 1.000001", **FLUX}), "uncovered"),
        (BOX, top({"where": "x + y < 2.9", **FLUX}), "uncovered"),
        (DISC, {"boundary": {"wall": {"where": "z > 0.1", **FLUX}}}, "uncovered"),
        (BEAM, {"boundary": {"left": {"where": "y > 0", **FLUX}}}, "uncovered"),
        (PLANE, top(FLUX, {"where": "x < 1", **FLUX}), "part 1: only the last"),
        (PLANE, top({"where": "p < 1", **FLUX}, FLUX), "use at_most"),
        (PLANE, top({"dirichlet": 0, "at_most": 1}), "where a flux is given"),
        (PLANE, top({"at_most": "x", "at_least": 1, **FLUX}), "at_least is above at_most"),
        (PLANE, {"outputs": {"a": {"at": [2.001, 0]}}}, r"a: the point \(x, y\) = \(2.001, 0\)"),
        (PLANE, {"outputs": {"a": {"mean": "p", "side": "tpo"}}}, "unknown side 'tpo'"),
        (PLANE, {"outputs": {"a": {"mean": "p", "integral": "p"}}}, "give one of"),
        (PLANE, {"outputs": {"a": {"at": [0, 0, 0]}}}, r"at = \[x, y\]"),
    ],
)
def test_bad_statements(base, keys, message):
    with pytest.raises(InputError, match=message):
        equation(base, **keys)


def test_a_3d_problem_with_no_mesh_gets_an_accuracy():
    assert choose(Problem(**BOX)).accuracy == 1e-2
    assert choose(Problem(**DISC), mesh="8x2", modes=9).mesh == (8, 2)
    for asked, message in (
        ({"tol": 1e-3}, "give a mesh"),
        ({"mesh": "2x2x2", "method": "published"}, "three dim"),
    ):
        with pytest.raises(InputError, match=message):
            choose(Problem(**BOX), **asked)
