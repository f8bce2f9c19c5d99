"""Locks and renames, with the ways of NFS and of Windows imitated."""

import errno
import os
import stat
import sys
from types import SimpleNamespace

import pytest

import lindkit as lk
from lindkit.files.disk import atomic, locks
from reference import SX

fcntl = pytest.importorskip("fcntl")
flock = fcntl.flock


def run(path, **keywords):
    return lk.forward(lk.Model(SX), [1, 0], [0, 1], output=path, **keywords)


def assert_exclusive(path):
    with pytest.raises(lk.InputError, match="another run"):
        run(path, progress=lambda fraction: run(path, resume=True))
    assert run(path, resume=True).complete and os.listdir(path.parent) == [path.name]


def test_lock_is_of_the_kind_that_nfs_shares_between_nodes(tmp_path, monkeypatch):
    def on_its_own_node(descriptor, operation):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR):
            flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", on_its_own_node)
    assert_exclusive(tmp_path / "r.h5")


def test_lock_on_windows(tmp_path, monkeypatch):
    def locking(descriptor, mode, size):
        try:
            flock(descriptor, mode)
        except BlockingIOError:
            raise OSError(errno.EACCES, "Permission denied") from None

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    assert_exclusive(tmp_path / "r.h5")


def test_file_system_without_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert run(tmp_path / "r.h5").complete and os.listdir(tmp_path) == ["r.h5"]


def test_lock_released_while_another_is_taking_it_has_one_holder(tmp_path, monkeypatch):
    first, second, third = (locks.FileLock(tmp_path / "lock") for _ in range(3))
    assert first.acquire()
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: (first.release(), flock(*arguments)))
    assert second.acquire() and not third.acquire()
    second.release()


def test_output_is_on_the_disk_before_its_checkpoint_is_removed(tmp_path, monkeypatch):
    seen, fsync = [], os.fsync

    def noting(descriptor):
        if stat.S_ISDIR((status := os.fstat(descriptor)).st_mode) and os.path.samestat(
            status, tmp_path.stat()
        ):
            seen.append([(tmp_path / name).exists() for name in ("r.h5", "r.h5.checkpoint/checkpoint.h5")])
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    run(tmp_path / "r.h5")
    assert [True, True] in seen


def test_a_write_waits_for_a_reader_on_windows_but_not_for_ever(tmp_path, monkeypatch):
    result, replace, in_use = run(None), os.replace, PermissionError(errno.EACCES, "Access is denied")
    in_use.winerror, refusals = 5, 3

    def while_read(source, target):
        nonlocal refusals
        if (refusals := refusals - 1) >= 0:
            raise in_use
        replace(source, target)

    monkeypatch.setattr(os, "replace", while_read)
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=lambda seconds: None))
    result.save(tmp_path / "r.h5")
    refusals = 1000
    with pytest.raises(lk.SolverError, match="Access is denied"):
        result.save(tmp_path / "r.h5")
    assert lk.load(tmp_path / "r.h5").complete and os.listdir(tmp_path) == ["r.h5"]
