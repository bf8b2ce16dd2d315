"""The solution on a grid for ParaView and VisIt: heavy data in HDF5, described by XDMF."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..arrays import Array
from ..ranges import BATCH_ENTRIES, runs
from .grids import Grid
from .result import Result

_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write_view(group: Any, result: Result, grid: Grid) -> None:
    """Points and p at the nodes; the flux at cell centres, where it has one value."""
    count, is_structured = len(grid.x), grid.triangles is None

    def create(name: str, section: Array, along: int, *components: int) -> Any:
        shape = (*section.shape, along) if is_structured else (section.size * along,)
        return group.create_dataset(name, (*shape, *components), float)

    def store(dataset: Any, rows: slice, values: Array) -> None:
        if not is_structured:  # XDMF wants a flat list of nodes
            rows = slice(rows.start * values.shape[1], rows.stop * values.shape[1])
        dataset[rows] = values.reshape(-1, *dataset.shape[1:])

    points, p = create("points", grid.nodes[0], count, 3), create("p", grid.nodes[0], count)
    for rows, place in _strips(result.x_at(grid.x), grid.nodes):
        *coordinates, values = result.sample(*place)
        store(points, rows, _vectors(coordinates))
        store(p, rows, values)
    flux = create("flux", grid.centres[0], count - 1, 3)
    for rows, place in _strips(result.x_at(grid.x_centres), grid.centres):
        store(flux, rows, _vectors(result.evaluate(result.flux, *place)))
    if not is_structured:
        group["wedges"] = _wedges(grid)


def xdmf(name: str, group: Any, data_file: str) -> bytes:
    """The description of `write_view`'s group, which lies in the neighbouring `data_file`."""
    add, is_structured = ElementTree.SubElement, "wedges" not in group

    def add_data(parent: ElementTree.Element, dataset: Any) -> None:
        item = add(parent, "DataItem", Dimensions=_words(dataset.shape))
        item.set("NumberType", "Float" if dataset.dtype.kind == "f" else "Int")
        item.attrib.update(Precision=str(dataset.dtype.itemsize), Format="HDF")
        item.text = f"{data_file}:{dataset.name}"

    root = ElementTree.Element("Xdmf", Version="2.0")
    grid = add(add(root, "Domain"), "Grid", Name=_NOT_IN_XML.sub("?", name), GridType="Uniform")
    if is_structured:
        shape = group["p"].shape
        add(grid, "Topology", TopologyType=f"{len(shape)}DSMesh", Dimensions=_words(shape))
    else:
        count = str(len(group["wedges"]))
        cells = add(grid, "Topology", TopologyType="Wedge", NumberOfElements=count)
        add_data(cells, group["wedges"])
    add_data(add(grid, "Geometry", GeometryType="XYZ"), group["points"])
    for key, kind, centre in (("p", "Scalar", "Node"), ("flux", "Vector", "Cell")):
        add_data(add(grid, "Attribute", Name=key, AttributeType=kind, Center=centre), group[key])
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _strips(x: Array, across: Sequence[Array]) -> Iterator[tuple[slice, list[Array]]]:
    """Runs of the section's first array axis, each with its place; x runs along the last axis."""
    for rows in runs(slice(0, len(across[0])), BATCH_ENTRIES // (len(x) * across[0][0].size)):
        yield rows, [x, *(each[rows, ..., None] for each in across)]


def _wedges(grid: Grid) -> Array:
    assert grid.triangles is not None
    count = len(grid.x)
    bases = grid.triangles[:, None, :] * count + np.arange(count - 1)[:, None]
    return np.concatenate([bases, bases + 1], axis=-1).reshape(-1, 6)


def _vectors(components: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*components, 0.0)[:3], axis=-1)


def _words(shape: Sequence[int]) -> str:
    return " ".join(map(str, shape))
