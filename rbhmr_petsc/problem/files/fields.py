"""Gridded data from files, arrays and PETSc vectors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, shown
from ..data import Field
from ..values import as_pair, located, suggestion
from .document import known_keys, path_in

MAX_VALUES = 10**8  # every rank holds them all


def read_field(name: str, source: Any, folder: Path, dimension: int = 2) -> tuple[Field, Any]:
    """A read-only copy of the data, and the entry that describes it in the document."""
    if isinstance(source, str | PathLike):
        source = {"file": source}
    if isinstance(source, Mapping):
        entry = known_keys(source, ("file", "dataset"))
        return Field(_from_file(name, entry, folder, dimension)), entry
    pair = as_pair(source)
    if pair and hasattr(pair[0], "getRanges") and hasattr(pair[1], "getArray"):
        field = Field(_checked(_from_dmda(pair[0], pair[1], dimension), dimension), nodal=True)
        return field, f"<nodal values of shape {field.values.shape}>"
    try:
        field = Field(_checked(np.ma.asanyarray(source), dimension))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{shown(source)} is no file, array or (dmda, vec) pair") from None
    return field, f"<array of shape {field.values.shape}>"


def _from_file(name: str, entry: Mapping[str, Any], folder: Path, dimension: int) -> Array:
    file, dataset = entry.get("file"), entry.get("dataset")
    if not isinstance(file, str | PathLike) or not isinstance(dataset, str | None):
        raise InputError('write { file = "k.h5", dataset = "k" } or { file = "k.npy" }')
    path = path_in(folder, file)
    with located(str(path)):
        try:
            if not path.is_file():
                raise InputError("no such file; a path counts from the problem file's folder")
            with path.open("rb") as stream:
                is_npy = stream.read(6) == b"\x93NUMPY"
            if is_npy and dataset is not None:
                raise InputError("a .npy file holds one array; leave out 'dataset'")
            if is_npy:  # mapped, so that the shape is checked before anything is allocated
                return _checked(np.load(path, mmap_mode="r", allow_pickle=False), dimension)
            return _from_hdf5(path, dataset, name, dimension)
        except InputError:
            raise
        except Exception as error:  # a damaged file makes the readers raise almost anything
            raise InputError(f"cannot read this as an HDF5 or .npy array ({error})") from error


def _from_hdf5(path: Path, dataset: str | None, name: str, dimension: int) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        if dataset is not None and isinstance(file.get(dataset), h5py.Dataset):
            return _checked(file[dataset], dimension)
        members: list[str] = []
        file.visit(members.append)
        datasets = [member for member in members if isinstance(file[member], h5py.Dataset)]
        if dataset is None and (name in datasets or len(datasets) == 1):
            return _checked(file[name if name in datasets else datasets[0]], dimension)
        wanted = dataset or name
        raise InputError(f"there is no dataset {shown(wanted)}; {suggestion(wanted, datasets)}")


def _from_dmda(dmda: Any, vec: Any, dimension: int) -> Array:
    """All nodal values, on every rank. Collective; the ranks refuse together."""
    if not (dmda.handle and vec.handle):
        raise InputError("the DMDA or the Vec is destroyed or not yet created")
    if dmda.getDim() != dimension or dmda.getDof() != 1 or min(dmda.getSizes()) < 2:
        count = "two" if dimension == 2 else "three"
        raise InputError(
            f"the DMDA must have {count} dimensions, 2 or more nodes in each, and dof=1"
        )
    if dmda.BoundaryType.PERIODIC in dmda.getBoundaryType():
        raise InputError("a periodic DMDA lacks the nodes of one side; use a plain one")
    mine = dmda.getRanges(), np.array(vec.getArray(readonly=True))
    values = np.full(dmda.getSizes(), np.nan, dtype=mine[1].dtype)
    for ranges, owned in dmda.getComm().tompi4py().allgather(mine):
        block = values[tuple(slice(*each) for each in ranges)]
        if owned.size != block.size:
            raise InputError("the Vec does not fit the DMDA; use one from dmda.createGlobalVec()")
        block[:] = owned.reshape(block.shape, order="F")
    return values


def _checked(array: Any, dimension: int) -> Array:
    shape = array.shape or ()
    if array.dtype.kind not in "biuf":
        raise InputError(f"a field holds real numbers, not values of type {array.dtype}")
    if len(shape) != dimension or 0 in shape:
        axes = "xyz"[:dimension]
        raise InputError(
            f"the shape must be ({', '.join(f'cells in {axis}' for axis in axes)}), not {shape}; "
            f"layers that vary in {axes[-1]} alone have shape ({'1, ' * (dimension - 1)}n)"
        )
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"shape {shape} is past the limit of {MAX_VALUES:,} values; coarsen it")
    stored = array[...]
    values = np.array(stored, dtype=float, order="C")
    bad = ~np.isfinite(values) | np.ma.getmask(stored)
    if bad.any():
        first = [int(index) for index in np.unravel_index(bad.argmax(), shape)]
        raise InputError(
            f"NaN, infinite or masked values ({bad.sum()} of {bad.size}), the first at index "
            f"{first}; fill them in"
        )
    values.flags.writeable = False
    return values
