"""How much memory a run may count on."""

import sys

import psutil

from lindkit.errors import InputError
from lindkit.machine import cgroups

# Asking the system costs more than a small run does.
ALWAYS_AVAILABLE = 64 * 2**20


def available_bytes() -> float:
    """The free memory, within the limits of a container, of a batch job and of `ulimit -v`."""
    usage = psutil.Process().memory_info()
    room = [float(psutil.virtual_memory().available), *cgroups.rooms(usage.rss)]
    if sys.platform != "win32":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            room.append(limit - usage.vms)
    return max(min(room), 0.0)


def fits(size: float, limit: float | None = None, usable: float = 1.0) -> bool:
    """Within the user's `limit`, or else within this part of the free memory."""
    if limit is not None:
        return size <= limit
    return size <= ALWAYS_AVAILABLE or size <= usable * available_bytes()


def readable(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require(size: float, what: str, way_out: str, limit: float | None = None) -> None:
    """Refuse an allocation that would get the process killed, or that passes the user's `limit`."""
    if limit is None:
        if size <= ALWAYS_AVAILABLE:
            return
        limit = available_bytes()
    if size > limit:
        raise InputError(
            f"{what} needs about {readable(size)} of memory, but {readable(limit)} is available: {way_out}"
        )
