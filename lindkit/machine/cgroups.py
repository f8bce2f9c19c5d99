"""The memory that Linux's control groups leave to this process: a container's, or a batch job's."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROCESS = Path("/proc/self")


class _Names(NamedTuple):
    limit: str
    usage: str
    cache: tuple[str, ...]  # in memory.stat: pages of files, which the kernel drops before it kills


# By the type of the file system: version 1, and version 2.
_NAMES = {
    "cgroup": _Names(
        "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
    "cgroup2": _Names("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def rooms(own_bytes: int) -> Iterator[int]:
    """The bytes left under each limit: of the process's group, and of every group above it.

    own_bytes: what this process holds, for a group that does not tell its usage.
    """
    for folder, names in _groups():
        with suppress(OSError, ValueError):  # no limit: there is no file, or it says "max"
            yield int((folder / names.limit).read_text()) - _usage(folder, names, own_bytes)


def _usage(folder: Path, names: _Names, own_bytes: int) -> int:
    try:
        counters = dict(line.split() for line in _lines(folder / "memory.stat"))
        return int((folder / names.usage).read_text()) - sum(int(counters[name]) for name in names.cache)
    except (OSError, ValueError, KeyError):
        return own_bytes


def _groups() -> Iterator[tuple[Path, _Names]]:
    memberships = {}
    for line in _lines(PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            memberships["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for kind, root, mount_point in _mounts():
        if (group := memberships.get(kind)) is None:
            continue
        # A container may see only the top of its own part of the tree.
        is_visible = group.is_relative_to(root) and ".." not in group.parts
        below = group.relative_to(root) if is_visible else PurePosixPath()
        for level in (below, *below.parents):
            yield Path(mount_point, level), _NAMES[kind]


def _mounts() -> Iterator[tuple[str, str, str]]:
    """The type, the group at the top, and the place of each mounted tree that may limit memory."""
    for line in _lines(PROCESS / "mountinfo"):
        mount, _, file_system = line.partition(" - ")
        kind, *_, options = file_system.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in options.split(",")):
            root, mount_point = map(_unescaped, mount.split(" ")[3:5])
            yield kind, root, mount_point


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _lines(path: Path) -> list[str]:
    try:
        return [line for line in path.read_text(errors="surrogateescape").split("\n") if line]
    except OSError:
        return []
