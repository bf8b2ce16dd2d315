"""The limits on this process's memory: its host's, its control groups' and its own."""

from __future__ import annotations

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}
_OWN_LIMITS = (
    (resource.RLIMIT_AS, "VmSize", "ulimit -v"),
    (resource.RLIMIT_DATA, "VmData", "ulimit -d"),
)


class Limit(NamedTuple):
    """`size` bytes, which the processes of one host with the same `pool` share; None if private.

    This process has `used` so many of them.
    """

    size: float
    origin: str
    pool: str | None
    used: float = 0.0


def memory_limits(process: Path = Path("/proc/self")) -> list[Limit]:
    """All limits on the process that this folder describes."""
    status, host = _sizes(process / "status"), _sizes(Path("/proc/meminfo"))
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [Limit(host.get("MemAvailable", physical), "the machine", "")]
    for file in _cgroup_files(process):
        with suppress(OSError, ValueError):  # no such file at this level, or "max"
            size, used = int(file.read_text()), status.get("VmRSS", 0)
            limits.append(Limit(size, "the job's control group", str(file), used))
    for kind, usage, origin in _OWN_LIMITS:
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(Limit(size, origin, None, status.get(usage, 0)))
    return limits


def _sizes(file: Path) -> dict[str, int]:
    words = (line.replace(":", " ").split() for line in _lines(file))
    return {each[0]: 1024 * int(each[1]) for each in words if each[2:] == ["kB"]}


def _cgroup_files(process: Path) -> Iterator[Path]:
    """The limit files of the process's own groups and of all groups above them."""
    groups = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _lines(process / "mountinfo"):
        mount, _, source = line.partition(" - ")
        kind, (root, place) = source.split()[0], mount.split()[3:5]
        if kind in groups:
            # A container may see only its own part of the tree.
            own = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            yield from (Path(place, level, _LIMIT_FILES[kind]) for level in (own, *own.parents))


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(errors="replace").splitlines()
    except OSError:  # not Linux
        return []
