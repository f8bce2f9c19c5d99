"""A lock between processes and between nodes, which the system frees when its holder is killed.

It is taken on a file that is open for writing, the only kind of lock that NFS passes on to its server.
"""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

# What POSIX and Windows answer where another holds the lock.
_HELD = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)
_READ_AND_WRITE = 0o666  # less the umask


def _lock_at_once(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class FileLock:
    """Its file is removed on release. One that a killed process has left holds nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._descriptor: int | None = None

    def acquire(self) -> bool:
        """False where another holds it. A file system without locks grants it to all."""
        while self._descriptor is None:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, _READ_AND_WRITE)
            try:
                _lock_at_once(descriptor)
            except OSError as error:
                if error.errno in _HELD:
                    os.close(descriptor)
                    return False
            if self._is_at_path(descriptor):
                self._descriptor = descriptor
            else:  # the last holder removed it between our opening and our locking
                os.close(descriptor)
        return True

    def _is_at_path(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), os.stat(self._path))
        except FileNotFoundError:
            return False

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is None:
            return
        # Windows removes no open file. Elsewhere it must go while it is locked, or two could hold the name.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            self._path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)
