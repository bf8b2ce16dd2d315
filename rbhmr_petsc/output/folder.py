"""The output folder of one solve."""

from __future__ import annotations

import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError, shown
from ..runtime.imports import without_collection
from . import hdf5, view
from .grids import grid_of
from .profile import write_profile
from .result import Result
from .staging import QuietFile, staged

REPORT, XDMF, PICTURE, PROFILE = "report.json", "solution.xdmf", "summary.png", "profile.csv"
_FILES = (
    hdf5.NAME,
    XDMF,
    PICTURE,
    PROFILE,
    REPORT,
)  # the report last: it marks the rest as complete
_SHOWN_NODES = {False: 400_000, True: 50_000}  # by whether the folder is brief


def as_path(path: Any) -> Path:
    """A user's path."""
    text = os.fsdecode(path) if isinstance(path, str | os.PathLike) else ""
    if not text or "\0" in text:
        raise InputError(f"a path is needed here, not {shown(path)}")
    return Path(os.path.expanduser(text))


def check_writable(folder: Path) -> None:
    """Refuse now what would fail after the solve, and leave nothing behind."""
    missing = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is not a folder; choose another place for the results")
    for name in _FILES:
        if os.path.isdir(folder / name):
            raise InputError(
                f"{folder / name} is a folder; move it, or write the results elsewhere"
            )
    with staged(folder) as scratch:
        (scratch / "probe").write_bytes(b"probe")
    with suppress(OSError):  # another run has just put something there
        for created in missing:
            created.rmdir()


def report_text(report: Any) -> str:
    """Strict JSON."""
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def write_result(
    folder: Path,
    result: Result,
    full: bool,
    brief: bool = False,
    picture: Callable[[], bytes | None] | None = None,
) -> None:
    """Write all the files, unless they hold this result already, and set `seconds.output`.

    A `brief` folder, one of a sweep's many, has a smaller sample for ParaView and no picture.
    `picture` fetches one that is being drawn elsewhere, and is called as late as can be.
    """
    start, report = time.perf_counter(), result.report
    grid = grid_of(result.expansion, None if full else _SHOWN_NODES[brief])
    digest = _digest(result, (len(grid.x), grid.nodes[0].size))
    with staged(folder, _FILES) as scratch:
        if stored := _stored_report(folder, digest):
            report["seconds"]["output"] = stored["seconds"]["output"]
            return
        write_profile(scratch / PROFILE, result)
        with QuietFile(scratch / hdf5.NAME) as stream, h5py.File(stream, "w") as file:
            hdf5.write(file, result)
            view.write_view(file.create_group("view"), result, grid)
            (scratch / XDMF).write_bytes(view.xdmf(report["problem"], file["view"], hdf5.NAME))
            if not brief and (image := picture() if picture else drawn(result)):
                (scratch / PICTURE).write_bytes(image)
            report["seconds"]["output"] = time.perf_counter() - start
            hdf5.write_report(file, report)
            file.attrs["digest"] = digest
        (scratch / REPORT).write_text(report_text(report))


def drawn(result: Result) -> bytes | None:
    """The content of summary.png. A result can be saved again with only NumPy and h5py."""
    if not find_spec("matplotlib"):
        return None
    with without_collection():
        from .pictures import png, summary_figure

        try:
            return png(summary_figure(result))
        except Exception as error:  # a picture must not cost the solution
            warnings.warn(f"{PICTURE} could not be drawn: {error!r}", RuntimeWarning, stacklevel=2)
            return None


def write_failure(folder: Path, report: dict[str, Any]) -> None:
    """Write the report of a run with no solution. An earlier solution is worth more, and stays."""
    if os.path.isfile(folder / hdf5.NAME):
        note = f"The other files in this folder are an earlier run's; {hdf5.NAME} holds its report."
        report = {**report, "notes": [*report["notes"], note]}
    with staged(folder, [REPORT]) as scratch:
        (scratch / REPORT).write_text(report_text(report))


def _digest(result: Result, shown: tuple[int, int]) -> str:
    report = {**result.report, "seconds": {**result.report["seconds"], "output": None}}
    digest = hashlib.sha256(json.dumps([report, result.document, shown]).encode())
    digest.update(result.expansion.x.tobytes() + result.expansion.y.tobytes())
    return digest.hexdigest()


def _stored_report(folder: Path, digest: str) -> dict[str, Any] | None:
    """The folder's report, if another rank has just written this very result there."""
    try:
        with (folder / hdf5.NAME).open("rb") as stream, h5py.File(stream, "r") as file:
            if file.attrs["digest"] != digest:
                return None
        report = hdf5.read(folder).report
        complete = all((folder / name).is_file() for name in _FILES)
        return report if complete and (folder / REPORT).read_text() == report_text(report) else None
    except Exception:  # whatever is there, it is not this result
        return None
