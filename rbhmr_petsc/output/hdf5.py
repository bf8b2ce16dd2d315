"""solution.h5, as docs/results.md lays it out. Every version ever written must stay readable."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..arrays import Array
from ..errors import InputError
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.line import Line
from ..fem.spaces.space import Space
from ..formulas import graph
from ..problem.data import Field, field_lookups
from ..problem.geometry import Geometry, ZWalls
from ..problem.values import located
from .result import Result
from .spaces import read_spaces, write_spaces

NAME = "solution.h5"
FORMAT = "rbhmr_petsc solution"
FORMAT_VERSION = 2
_WALLS = ("lower", "upper", "lower_slope", "upper_slope")
_Z_WALLS = ("z_lower", "z_upper", "z_lower_x", "z_lower_y", "z_upper_x", "z_upper_y")
_FLUX = ("flux_x", "flux_y", "flux_z")


def write(file: Any, result: Result) -> None:
    """All of the result but its report, which comes last because it times the writing."""
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, written_by=__version__)
    geometry = result.geometry
    _put_expansion(file, result.expansion)
    if result.uncompressed is not None:
        _put_expansion(file.create_group("basis"), result.uncompressed)
    collateral, fields = file.create_group("collateral"), file.create_group("fields")
    for name, array in result.collateral.items():
        _put(collateral, name, np.asarray(array))
    for name, field in result.fields.items():
        _put(fields, name, field.values).attrs["nodal"] = int(field.nodal)
    formulas = {name: getattr(geometry, name) for name in _WALLS}
    formulas.update(zip(_FLUX, result.flux, strict=False))
    if (z := geometry.z_walls) is not None:
        walls = z.lower, z.upper, *z.lower_slopes, *z.upper_slopes
        formulas.update(zip(_Z_WALLS, walls, strict=True))
    file.attrs["axisymmetric"] = geometry.axisymmetric or ""
    _put(file, "x_range", np.array([geometry.x0, geometry.x1]))
    file["formulas"] = json.dumps({key: _steps(f, result.fields) for key, f in formulas.items()})
    file["problem"] = json.dumps(result.document)
    file["settings"] = json.dumps(result.settings)


def write_report(file: Any, report: Mapping[str, Any]) -> None:
    """Complete the file."""
    file["report"] = json.dumps(report)


def read(path: Path) -> Result:
    """The result in a file, or in a folder's solution.h5."""
    path = path / NAME if os.path.isdir(path) else path
    with located(str(path)):
        if not os.path.isfile(path):
            raise InputError("no such file; give the output folder of a solve, or its solution.h5")
        try:
            # Through Python's file, since HDF5's own locks fail on many cluster file systems.
            with path.open("rb") as stream:
                return _read(stream)
        except InputError:
            raise
        except PermissionError:
            raise InputError("there is no permission to read it") from None
        except Exception as error:  # a damaged file makes the reader raise almost anything
            raise InputError(
                f"this file is truncated or damaged, or is no HDF5 file ({error}); "
                "copy it again, or solve again"
            ) from None


def to_bytes(result: Result) -> bytes:
    """The result as a file in memory."""
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        write(file, result)
        write_report(file, result.report)
    return stream.getvalue()


def from_bytes(content: bytes) -> Result:
    """The inverse of `to_bytes`."""
    return _read(io.BytesIO(content))


def _put(group: Any, name: str, array: Array) -> Any:
    return group.create_dataset(name, data=array, fletcher32=array.size > 1)


def _put_expansion(group: Any, expansion: Expansion) -> None:
    write_spaces(group.create_group("mesh"), *expansion.spaces)
    _put(group, "modes", expansion.modes)
    _put(group, "coefficients", expansion.coefficients)
    _put(group, "lifting/x", expansion.x[:, : expansion.lifted])
    _put(group, "lifting/y", expansion.y[:, : expansion.lifted])


def _steps(formula: graph.Node, fields: Mapping[str, Field]) -> list[list[Any]]:
    """The formula's steps, in which a field is the variable "field NAME"."""
    names = {field: name for name, field in fields.items()}
    return [
        ["variable", f"field {names[node.value.field]}"] if node.operation == "data" else step
        for node, step in zip(graph.ordered([formula]), graph.to_steps(formula), strict=True)
    ]


def _read(stream: Any) -> Result:
    with h5py.File(stream, "r") as file:
        _check_format(file.attrs)
        text = {key: json.loads(file[key][()]) for key in ("formulas", "problem", "settings")}
        formulas = {name: graph.from_steps(steps) for name, steps in text["formulas"].items()}
        geometry = _geometry(file, formulas)
        fields = {
            name: Field(dataset[()], bool(dataset.attrs["nodal"]))
            for name, dataset in file["fields"].items()
        }
        lookups = {f"field {key}": each for key, each in field_lookups(fields, geometry).items()}
        flux = [graph.substitute(formulas[name], lookups) for name in _FLUX[: geometry.dimension]]
        report = json.loads(file["report"][()])
        expansion = _expansion(file, geometry)
        return Result(
            expansion,
            _arrays(file["collateral"]),
            geometry,
            tuple(flux),
            fields,
            text["problem"],
            text["settings"],
            report,
            _expansion(file["basis"], geometry) if "basis" in file else None,
        )


def _check_format(attributes: Any) -> None:
    if str(attributes.get("format")) != FORMAT:
        raise InputError("this HDF5 file is no result of rbhmr_petsc; give a solve's solution.h5")
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"this file has the newer format version {version}, and rbhmr_petsc {__version__} "
            f"reads up to {FORMAT_VERSION}; upgrade rbhmr_petsc"
        )


def _geometry(file: Any, formulas: Mapping[str, graph.Node]) -> Geometry:
    (x0, x1), z_walls = map(float, file["x_range"][()]), None
    if _Z_WALLS[0] in formulas:
        z = [formulas[name] for name in _Z_WALLS]
        z_walls = ZWalls(z[0], z[1], (z[2], z[3]), (z[4], z[5]))
    lower, upper, lower_slope, upper_slope = (formulas[name] for name in _WALLS)
    axis = file.attrs.get("axisymmetric") or None
    return Geometry(x0, x1, lower, upper, lower_slope, upper_slope, z_walls, axis)


def _expansion(group: Any, geometry: Geometry) -> Expansion:
    x, y, span = group["lifting/x"][()], group["lifting/y"][()], (geometry.x0, geometry.x1)
    if group.file.attrs["format_version"] == 1:  # which knew equal cells of degree 1 alone
        spaces: tuple[Line, Space] = Line("x", len(x) - 1, span=span), Line("eta", len(y) - 1)
    else:
        spaces = read_spaces(group["mesh"], span)
    lifting = Expansion(x, y, spaces, x.shape[1])
    whole = lifting.with_modes(group["coefficients"][()], group["modes"][()])
    if whole.x.shape[1] != whole.y.shape[1]:
        raise ValueError("its modes and coefficients do not match")
    if (len(x), len(y)) != (spaces[0].size, spaces[1].size):
        raise ValueError("its modes do not fit its mesh")
    return whole


def _arrays(group: Any) -> dict[str, Array]:
    names: list[str] = []
    group.visit(names.append)
    return {name: group[name][()] for name in names if isinstance(group[name], h5py.Dataset)}
