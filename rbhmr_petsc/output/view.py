"""The solution on a grid for ParaView and VisIt: heavy data in HDF5, described by XDMF."""

from __future__ import annotations

import math
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..arrays import Array
from ..formulas.program import evaluate
from .result import Result

_STRIP = 100_000  # nodes computed at a time
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def shown_cells(mesh: tuple[int, int], most_nodes: int | None) -> tuple[int, int]:
    """The mesh itself, or every k-th node of it where it has more than `most_nodes`."""
    nx, ny = mesh
    if most_nodes is None or (nx + 1) * (ny + 1) <= most_nodes:
        return mesh
    few, many = sorted(mesh)
    stride = math.sqrt((nx + 1) * (ny + 1) / most_nodes)
    few = max(math.ceil(few / math.ceil(stride)), min(few, 100))
    many = math.ceil(many / math.ceil(many / (most_nodes // (few + 1) - 1)))
    return (many, few) if nx >= ny else (few, many)


def write_view(group: Any, result: Result, cells: tuple[int, int]) -> None:
    """Points and p at the nodes; the flux at cell centres, where it has one value."""
    nx, ny = cells
    (x_nodes, x_centres), (eta_nodes, eta_centres) = map(_places, result.expansion.mesh, cells)
    x_nodes, x_centres = result.x_at(x_nodes), result.x_at(x_centres)
    points = group.create_dataset("points", (ny + 1, nx + 1, 3), float)
    p = group.create_dataset("p", (ny + 1, nx + 1), float)
    flux = group.create_dataset("flux", (ny, nx, 3), float)
    step = max(_STRIP // (nx + 1), 1)
    for start in range(0, ny + 1, step):
        rows = slice(start, start + step)
        eta = eta_nodes[rows, None]
        points[rows] = _vectors(x_nodes, evaluate(result.geometry.y, x=x_nodes, eta=eta))
        p[rows] = result.values(x_nodes, eta)
        if start < ny:
            flux[rows] = _vectors(*result.flux_at(x_centres, eta_centres[rows, None]))


def xdmf(name: str, cells: tuple[int, int], data_file: str) -> bytes:
    """The description of `write_view`'s group, which is /view in the neighbouring `data_file`."""
    nx, ny = cells
    add = ElementTree.SubElement

    def add_data(parent: ElementTree.Element, dataset: str, shape: str) -> None:
        item = add(parent, "DataItem", Dimensions=shape, NumberType="Float", Precision="8")
        item.set("Format", "HDF")
        item.text = f"{data_file}:/view/{dataset}"

    root = ElementTree.Element("Xdmf", Version="2.0")
    grid = add(add(root, "Domain"), "Grid", Name=_NOT_IN_XML.sub("?", name), GridType="Uniform")
    nodes = f"{ny + 1} {nx + 1}"
    add(grid, "Topology", TopologyType="2DSMesh", Dimensions=nodes)
    add_data(add(grid, "Geometry", GeometryType="XYZ"), "points", f"{nodes} 3")
    add_data(add(grid, "Attribute", Name="p", AttributeType="Scalar", Center="Node"), "p", nodes)
    flux = add(grid, "Attribute", Name="flux", AttributeType="Vector", Center="Cell")
    add_data(flux, "flux", f"{ny} {nx} 3")
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _places(cells: int, shown: int) -> tuple[Array, Array]:
    """In [0, 1]: the mesh nodes that are shown, and a mesh cell's centre between each two."""
    nodes = np.arange(shown + 1) * cells // shown
    return nodes / cells, ((nodes[:-1] + nodes[1:] - 1) // 2 + 0.5) / cells


def _vectors(first: Array, second: Array) -> Array:
    return np.stack(np.broadcast_arrays(first, second, 0.0), axis=-1)
