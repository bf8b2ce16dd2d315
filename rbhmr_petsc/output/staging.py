"""Replacing a folder's files so that a killed run or a full disk leaves the old ones whole."""

from __future__ import annotations

import io
import os
import platform
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError

# A lock may hold on one machine only, so each machine clears away only its own leftovers.
_PREFIX = f".partial-{platform.node()}-"


@contextmanager
def staged(folder: Path, names: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files take their places in `folder` once all are on disk.

    Those of `names` that were not written are then out of date, and are removed; if nothing
    was written, nothing changes. Writers to one folder take turns.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _turn(folder), tempfile.TemporaryDirectory(prefix=_PREFIX, dir=folder) as scratch:
            yield Path(scratch)
            _move_in(Path(scratch), folder, names)
    except OSError as error:
        raise InputError(
            f"cannot write the results to {folder} ({error.strerror or error}); "
            "make room or choose another folder; any earlier result there is kept"
        ) from None


class QuietFile(io.FileIO):
    """A new file that raises a failed write only when it closes.

    HDF5 does not recover from a failed write: it cannot close the file, and may crash at exit.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        """Write all of the data, or remember why not."""
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        """Set the file's size, or remember why not."""
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return 0

    def __exit__(self, *exception: Any) -> None:
        self.close()
        if self._failure is not None:
            raise self._failure


def _move_in(scratch: Path, folder: Path, names: Sequence[str]) -> None:
    written = [name for name in names if (scratch / name).exists()]
    for name in written:
        with (scratch / name).open("rb+") as stream:
            os.fsync(stream.fileno())
    for name in written:
        os.replace(scratch / name, folder / name)
    for name in set(names).difference(written) if written else ():
        (folder / name).unlink(missing_ok=True)


@contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Lock the folder where the system can; each file is replaced whole even where it cannot."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
            for leftover in folder.glob(f"{_PREFIX}*"):
                shutil.rmtree(leftover, ignore_errors=True)
        yield
