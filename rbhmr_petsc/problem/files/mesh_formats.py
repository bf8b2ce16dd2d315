"""Mesh files through meshio, which is helped where it stumbles on files that Gmsh writes."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError

_BINARY_NODE = np.dtype([("number", "i4"), ("place", "f8", (3,))])  # of Gmsh's format 2.2


def load(path: Path) -> Any:
    """The file as a `meshio.Mesh`."""
    import meshio

    if not path.is_file():
        raise InputError("there is no such file")
    if path.suffix.lower() == ".geo":
        raise InputError("this is a Gmsh script, not a mesh; make one with `gmsh -2`")
    said = io.StringIO()
    try:
        # meshio prints its complaints, and then exits.
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with path.open("rb") as file:
                is_gmsh = file.read(12).startswith((b"$MeshFormat", b"$Comments"))
            return _load_gmsh(path) if is_gmsh else meshio.read(path)
    except InputError:
        raise
    except MemoryError:
        raise InputError("the mesh is too large for this machine's memory") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror or error}") from None
    except (Exception, SystemExit) as error:
        complaint = said.getvalue() if isinstance(error, SystemExit) else str(error)
        reason = " ".join(complaint.split())
        raise InputError(
            f"the file is damaged, cut off, or in no format that meshio reads ({reason[:160]})"
        ) from None


def line_groups(mesh: Any) -> tuple[dict[str, Array], dict[str, Array]]:
    """The groups of lines with names, and those with only a number, as (lines, 2) nodes."""
    names = {
        int(entry[0]): name
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == 1
    }
    tag_keys = ("gmsh:physical", "medit:ref", "CellEntityIds", "netgen:index")
    tags = next((mesh.cell_data[key] for key in tag_keys if key in mesh.cell_data), None)
    named: dict[str, list[Array]] = {}
    numbered: dict[str, list[Array]] = {}
    for k, block in enumerate(mesh.cells):
        if not block.type.startswith("line"):
            continue
        lines = np.asarray(block.data[:, :2], int)
        for name, members in mesh.cell_sets.items():
            if not name.startswith("gmsh:") and k < len(members) and members[k] is not None:
                named.setdefault(name, []).append(lines[np.asarray(members[k], int)])
        if tags is not None:
            numbers = np.abs(np.ravel(tags[k])).astype(int)  # a sign is an orientation
            for number in np.unique(numbers[numbers > 0]):
                groups = named if number in names else numbered
                name = names.get(number, str(number))
                groups.setdefault(name, []).append(lines[numbers == number])
    return _joined(named), _joined(numbered)


def _joined(groups: dict[str, list[Array]]) -> dict[str, Array]:
    return {name: np.vstack(parts) for name, parts in groups.items()}


def _load_gmsh(path: Path) -> Any:
    import meshio

    content = path.read_bytes()
    last = re.search(rb"\n\$End(\w+)\s*\Z", content[-4096:])
    if last is None or b"$EndElements" not in content or not _opened(last[1], content):
        raise InputError("the file is cut off: it ends before its nodes and elements are complete")
    if re.search(rb"\$MeshFormat\s+2\S* 1 ", content):
        content = _without_gaps(content)
    else:
        try:
            return meshio.gmsh.read(path)
        except ValueError:
            if not (header := re.search(rb"\$MeshFormat\s+4(?:\.1)? ([01]) ([48])", content)):
                raise
            content = _all_grouped(content, header[1] == b"1", f"u{int(header[2])}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "section.msh")
        copy.write_bytes(content)
        return meshio.gmsh.read(copy)


def _opened(block: bytes, content: bytes) -> bool:
    return re.search(rb"\$" + block + rb"\r?\n", content) is not None


def _without_gaps(content: bytes) -> bytes:
    """A binary 2.2 file with nodes numbered 1, 2, 3 and so on, which is all that meshio takes."""
    header = re.search(rb"\$Nodes\r?\n(\d+)\r?\n", content)
    if header is None:
        return content
    nodes: Any = np.frombuffer(content, _BINARY_NODE, int(header[1]), header.end())
    filled = np.zeros(nodes["number"].max(), _BINARY_NODE)
    filled["number"], filled["place"] = np.arange(1, len(filled) + 1), np.nan
    filled[nodes["number"] - 1] = nodes
    rest = content[header.end() + nodes.nbytes :]
    return content[: header.start()] + b"$Nodes\n%d\n" % len(filled) + filled.tobytes() + rest


def _all_grouped(content: bytes, binary: bool, size: str) -> bytes:
    """A 4.1 file in which each entity that has no physical group is in the group 0.

    meshio refuses a file in which only some have one, as after "Save all elements".
    `size` is the type of the file's counts.
    """
    block = re.search(rb"\$Entities\r?\n(.*?)\$EndEntities", content, re.DOTALL)
    if block is None:
        return content
    stream, words, parts = io.BytesIO(block[1]), iter(block[1].split()), []

    def take(kind: str, count: int) -> list[Any]:
        """Copy numbers to the new block."""
        if binary:
            parts.append(stream.read(count * np.dtype(kind).itemsize))
            return np.frombuffer(parts[-1], kind, count).tolist()
        found = [next(words) for _ in range(count)]
        parts.append(b" ".join([*found, b""]))
        return found

    for dimension, entities in enumerate(take(size, 4)):
        for _ in range(int(entities)):
            take("i4", 1)
            take("f8", 6 if dimension else 3)  # its bounding box, or its place
            if groups := int(take(size, 1)[0]):
                take("i4", groups)
            else:
                parts[-1] = np.ones(1, size).tobytes() + bytes(4) if binary else b"1 0 "
            if dimension:
                take("i4", int(take(size, 1)[0]))  # its boundary
    return b"".join([content[: block.start(1)], *parts, b"\n", content[block.end(1) :]])
