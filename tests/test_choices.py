"""What a problem's own mesh, degree and accuracy become beside the options, with no solve."""

import numpy as np
import pytest

import rbhmr_petsc as rb
from rbhmr_petsc.cli.arguments import parse
from rbhmr_petsc.methods.choices import choose

GRADED = {"x": (0.0, 0.1, 0.5, 1.0)}
ACROSS = {"y": (0.0, 0.9, 1.0)}


def chosen(own, **asked):
    return choose(rb.Problem(x=(0, 2), y=(0, 1), diffusivity=1, **own), **asked)


@pytest.mark.parametrize(
    ("own", "asked", "mesh", "nodes", "degree", "accuracy"),
    [
        ({}, {}, (200, 100), {}, 1, None),
        ({"mesh": (8, 4), "degree": 3}, {}, (8, 4), {}, 3, None),
        ({"mesh": (8, 4), "degree": 3}, {"mesh": "6x5", "degree": "2"}, (6, 5), {}, 2, None),
        ({"accuracy": 1e-3}, {}, None, {}, None, 1e-3),
        ({"accuracy": 1e-3}, {"mesh": "6x5"}, (6, 5), {}, 1, None),
        ({"accuracy": 1e-3}, {"degree": 4}, None, {}, 4, 1e-3),
        ({"accuracy": 1e-3}, {"nodes": GRADED}, (3, 100), GRADED, 1, None),
        ({"accuracy": 1e-3, "nodes": GRADED}, {"accuracy": "1e-5"}, None, GRADED, None, 1e-5),
        ({"mesh": (8, 4), "nodes": GRADED}, {}, (3, 4), GRADED, 1, None),
        ({"mesh": (8, 4), "nodes": GRADED}, {"accuracy": 0.1}, None, {}, None, 0.1),
        ({"nodes": GRADED}, {"mesh": (6, 5)}, (6, 5), {}, 1, None),
        ({"nodes": GRADED}, {"nodes": ACROSS}, (3, 2), GRADED | ACROSS, 1, None),
        ({}, {"nodes": ACROSS, "accuracy": 0.1}, None, ACROSS, None, 0.1),
    ],
)
def test_an_option_beats_the_file(own, asked, mesh, nodes, degree, accuracy):
    options = chosen(own, **asked)
    assert (options.mesh, options.nodes) == (mesh, nodes)
    assert (options.degree, options.accuracy) == (degree, accuracy)
    assert options.tol == (None if accuracy else 1e-4)


@pytest.mark.parametrize(
    ("own", "asked", "message"),
    [
        ({}, {"accuracy": 1e-3, "mesh": "4x4"}, "give one of the two"),
        ({"accuracy": 1e-3, "mesh": "4x4"}, {}, r"\[domain\]: an accuracy"),
        ({}, {"accuracy": 1e-3, "tol": 1e-3}, "choose tol"),
        ({"accuracy": 1e-3}, {"modes": 3}, "give a mesh too"),
        ({"accuracy": 1e-3}, {"method": "published"}, "give a mesh"),
        ({}, {"accuracy": 1}, "between 0 and 1"),
        ({"degree": 7}, {}, r"\[domain\] degree: .* from 1 to 6, not 7"),
        ({}, {"degree": 0}, "from 1 to 6"),
        ({}, {"degree": 1.5}, "whole number"),
        ({}, {"degree": True}, "must be a number"),
        ({}, {"mesh": "4x4x4"}, "two counts"),
        ({"nodes": {"x": [0, 0.5, 0.4, 1]}}, {}, "nodes.x must increase .* entry 3 is 0.4"),
        ({}, {"nodes": {"y": [0, 0.5, 0.5, 1]}}, "nodes.y must increase"),
        ({}, {"nodes": {"x": [0, 1, 2]}}, "end at 1, but entry 3 is 2"),
        ({}, {"nodes": {"x": [0.1, 1]}}, "start at 0"),
        ({}, {"nodes": {"x": [0, np.nan, 1]}}, "entry 2 of nodes.x"),
        ({}, {"nodes": {"x": 5}}, "must be a list"),
        ({}, {"nodes": [0, 1]}, "by axis"),
        ({}, {"nodes": {"z": [0, 1]}}, "nodes.z"),
        ({}, {"certify": True, "method": "reference"}, "only the enriched"),
        ({}, {"certify": True, "no_bound": True}, "needs the bound"),
        ({}, {"certify": True, "modes": 3}, "give tol"),
    ],
)
def test_what_cannot_go_together(own, asked, message):
    with pytest.raises(rb.InputError, match=message):
        chosen(own, **asked)


def test_nodes_from_arrays_and_from_the_command_line():
    summed = np.cumsum([0, *[1 / 3000] * 3000])
    assert chosen({"nodes": {"X": summed}}).nodes["x"][::3000] == (0, 1)
    given = parse(["--nodes", "x=0,0.1,0.5,1", "--nodes=y=[0, .9, 1]", "--certify"])
    options = chosen({}, nodes=given.nodes, certify=given.certify)
    assert options.nodes == GRADED | ACROSS and options.certify


def test_a_higher_degree_has_room_for_more_modes():
    assert chosen({}, mesh=(20, 4), degree=2, modes=9).modes == 9
