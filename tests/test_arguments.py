"""The command line's words and the options' checks, with no solve."""

import numpy as np
import pytest

from rbhmr_petsc import InputError
from rbhmr_petsc.cli.arguments import parse
from rbhmr_petsc.methods.options import Options
from rbhmr_petsc.output.folder import check_writable


@pytest.mark.parametrize(
    ("line", "problem", "petsc"),
    [
        ("-ksp_type gmres", "three-sources", "-ksp_type gmres"),
        ("-ksp_type gmres smooth", "smooth", "-ksp_type gmres"),
        ("-snes_monitor smooth -log_view", "smooth", "-snes_monitor -log_view"),
        ("-snes_ksp_ew my.toml --json", "my.toml", "-snes_ksp_ew"),
        ("-reference_snes_monitor smoth", "smoth", "-reference_snes_monitor"),
        ("-snes_view mine.txt", "mine.txt", "-snes_view"),
        ("-log_view :log.txt bratu", "bratu", "-log_view :log.txt"),
        ("-snes_monitor --mesh 4x4 bratu", "bratu", "-snes_monitor"),
        ("bratu -shift -1e-3 -low -inf -x -.5", "bratu", "-shift -1e-3 -low -inf -x -.5"),
        ("-pc_type=lu --out smooth", "three-sources", "-pc_type lu"),
        ("-options_file smooth", "three-sources", "-options_file smooth"),
        ("-snes_monitor -- -odd.toml", "-odd.toml", "-snes_monitor"),
    ],
)
def test_petsc_options_are_told_from_the_problem(line, problem, petsc):
    given = parse(line.split())
    assert (given.problem, given.petsc) == (problem, petsc.split())


def test_set_and_sweep():
    given = parse(["--set", "a=-1", "--set=b = x == 2", "--sweep", "c=-0.1:0.3:5"])
    assert given.set == {"a": "-1", "b": "x == 2"}
    assert given.sweep == ("c", [-0.1, 0, 0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--msh 4x4", "did you mean '--mesh'"),
        ("--no_bound", "did you mean '--no-bound'"),
        ("--ksp_type gmres", "one dash"),
        ("-mesh 4x4", "write --mesh"),
        ("--mesh -snes_monitor", "expected one argument"),
        ("--json=1", "--json"),
        ("smooth bratu", "one problem"),
        ("--set c0", "NAME=VALUE"),
        ("--sweep c0=1:2", "A:B:N"),
        ("--sweep c0=1:2:1", "2 or more"),
        ("--sweep c0=1:nan:3", "must be a number"),
        ("--sweep c0=1:2:1e9", "at most"),
        ("--sweep a=1:2:3 --sweep b=1:2:3", "once"),
    ],
)
def test_bad_words(line, message):
    with pytest.raises(InputError, match=message):
        parse(line.split())


def test_options_take_text_and_numpy_values():
    options = Options(mesh="8x6", modes=np.int64(3), seed=str(2**64 + 1), compare=np.True_)
    assert (options.mesh, options.modes, options.tol) == ((8, 6), 3, None)
    assert options.seed == 2**64 + 1 and options.compare is True
    assert Options().tol == 1e-4


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"tol": 1e-3, "modes": 3}, "give one of them"),
        ({"tol": "-1e-3"}, "between 0 and 1"),
        ({"tol": 1}, "between 0 and 1"),
        ({"tol": float("nan")}, "finite"),
        ({"modes": 0}, "1 or more"),
        ({"modes": 2.5}, "whole number"),
        ({"modes": True}, "must be a number"),
        ({"modes": 3, "method": "reference"}, "has no modes"),
        ({"basis": object(), "method": "published"}, "only the enriched"),
        ({"method": "refrence"}, "did you mean 'reference'"),
        ({"seed": -1}, "0 or more"),
        ({"compare": "no"}, "True or False"),
    ],
)
def test_bad_options(choices, message):
    with pytest.raises(InputError, match=message):
        Options(**choices)


def test_the_output_folder_is_checked_without_a_trace(tmp_path):
    check_writable(tmp_path / "new" / "deeper")
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    (tmp_path / "report.json").mkdir()
    for place in (tmp_path / "file", tmp_path / "file" / "below", tmp_path):
        with pytest.raises(InputError, match="folder"):
            check_writable(place)
