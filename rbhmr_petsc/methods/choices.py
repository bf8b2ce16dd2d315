"""A request's options, joined with what the problem itself asks for. An option beats the file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..problem.domain import collapsed_ends
from ..problem.equation import Equation
from ..problem.problem import Problem
from ..problem.resolution import Resolution, graded_axes
from .options import DEFAULT_ACCURACY, DEFAULT_MESH, Options


def choose(problem: Problem, **request: Any) -> Options:
    """The options for `rb.solve`'s arguments. Raises InputError for what cannot go together."""
    equation = problem._equation
    dimension, triangles = equation.geometry.dimension, equation.has_triangles
    asked = Resolution.read(request)
    asked.check_fit(dimension, triangles)
    chosen = _joined(asked, problem._resolution)
    if is_open := chosen.mesh is None and chosen.accuracy is None:
        chosen = _completed(chosen, dimension, triangles, bool(asked.nodes))
    if chosen.accuracy is not None:
        _refuse_beside_accuracy(request, asked.accuracy is not None, problem.accuracy is not None)
    tol_given = request.get("tol") is not None
    options = Options(**request | vars(chosen), tol_given=tol_given, triangles=triangles)
    if not options.traits.general:
        _require_plain(equation, options.method)
    # Nodes, a tolerance and a number of modes all speak of the mesh, and so keep it.
    is_kept = chosen.nodes or tol_given or options.modes is not None or not options.traits.general
    return replace(options, gives_way=is_open and options.mesh is not None and not is_kept)


def _joined(asked: Resolution, own: Resolution) -> Resolution:
    degree = asked.degree or own.degree
    if asked.mesh is not None or (asked.accuracy is not None and own.accuracy is None):
        return replace(asked, degree=degree)
    nodes = own.nodes | asked.nodes
    if asked.accuracy is not None:  # the file's nodes are no mesh, but lines to start from
        return Resolution(None, nodes, degree, asked.accuracy)
    return Resolution(own.mesh, nodes, degree, None if asked.nodes else own.accuracy)


def _completed(chosen: Resolution, dimension: int, triangles: bool, by_option: bool) -> Resolution:
    """The defaults, where neither a mesh nor an accuracy is given."""
    if dimension == 2:
        return replace(chosen, mesh=DEFAULT_MESH)
    axes = graded_axes(dimension, triangles)
    if not triangles and all(axis in chosen.nodes for axis in axes):
        return replace(chosen, mesh=tuple(len(chosen.nodes[axis]) - 1 for axis in axes))
    if by_option:
        raise InputError(
            "the nodes leave part of the mesh open; give a mesh or an accuracy beside them"
        )
    return replace(chosen, accuracy=DEFAULT_ACCURACY)


def _refuse_beside_accuracy(request: dict[str, Any], by_option: bool, by_file: bool) -> None:
    for name in ("tol", "modes"):
        if request.get(name) is None:
            continue
        if by_option:
            raise InputError(f"an accuracy lets the solver choose {name}; give one of the two")
        origin = "the problem asks for" if by_file else "a 3D problem with no mesh gets"
        raise InputError(
            f"{origin} an accuracy, which lets the solver choose {name}; "
            f"give a mesh too, or leave out {name}"
        )


def _require_plain(equation: Equation, method: str) -> None:
    """Refuse the problems that only the general methods solve."""
    features = {
        "three dimensions": equation.geometry.dimension == 3,
        "bodies of revolution": equation.geometry.axisymmetric is not None,
        "walls that meet": bool(collapsed_ends(equation.geometry)),
        "caps, floors or sides that are partly Dirichlet": equation.constrained,
    }
    for feature, present in features.items():
        if present:
            raise InputError(f"the {method} method does not serve {feature}; leave out the method")
