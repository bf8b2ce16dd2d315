"""Each layer of the package imports only from those below it, and knows no mesh of its own."""

import ast
import re
from pathlib import Path

import pytest

import rbhmr_petsc

PACKAGE = Path(rbhmr_petsc.__file__).parent
# From the bottom up, as in docs/architecture.md.
LAYERS = [
    "errors",
    "arrays",
    "ranges",
    "runtime",
    "linalg",
    "formulas",
    "problem",
    "fem",
    "bases",
    "systems",
    "solvers",
    "bounds",
    "methods",
    "output",
    "solution",
    "jobs",
    "cli",
    "api",
    "run",
    "__init__",
]
FILES = sorted(PACKAGE.rglob("*.py"))


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports_of(path):
    """(dotted module within the package, name) for each relative import."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].relative_to(PACKAGE).parts
            for alias in node.names:
                yield [*base, *(node.module.split(".") if node.module else [])], alias.name


def test_every_module_has_a_layer():
    assert {layer_of(path) for path in FILES} == set(LAYERS)


def test_imports_only_go_down():
    upwards = [
        f"{path.relative_to(PACKAGE)} imports {'.'.join([*module, name])}"
        for path in FILES
        for module, name in imports_of(path)
        if name != "__version__" and LAYERS.index([*module, name][0]) > LAYERS.index(layer_of(path))
    ]
    assert not upwards


def test_no_module_imports_a_private_name():
    private = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in FILES
        for _, name in imports_of(path)
        if re.match("_[^_]", name)
    ]
    assert not private


@pytest.mark.parametrize("layer", ["bases", "systems", "solvers", "bounds", "methods"])
def test_solvers_know_no_kind_of_section_and_no_uniform_mesh(layer):
    kinds = {"box", "triangles", "triangle_mesh", "triangle_element", "plane_space", "element"}
    for path in (PACKAGE / layer).rglob("*.py"):
        used = {module[2] for module, _ in imports_of(path) if module[:-1] == ["fem", "spaces"]}
        assert not used & kinds, path
        nodes = ast.walk(ast.parse(path.read_text()))
        read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not read & {"is_uniform", "is_uniform_linear"}, path
