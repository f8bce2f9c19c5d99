"""A large factorisation leaves the calling thread free for signals."""

import _thread
import signal
import threading

import pytest
import scipy.sparse.linalg

import lindkit as lk
from reference import destroy


def oscillator(levels):
    a = destroy(levels)
    return lk.Model(a + a.T, [a])


def own_threads():
    return [thread for thread in threading.enumerate() if thread.name == "lindkit_lu"]


def test_ctrl_c_does_not_wait_for_the_factors(monkeypatch):
    may_end, ended, splu = threading.Event(), threading.Event(), scipy.sparse.linalg.splu

    def interrupted(*arguments, **keywords):
        assert threading.current_thread() is not threading.main_thread()
        _thread.interrupt_main()
        may_end.wait(60)
        ended.set()
        return splu(*arguments, **keywords)

    monkeypatch.setattr(scipy.sparse.linalg, "splu", interrupted)
    before, handler = own_threads(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            lk.steady_state(oscillator(45), resolvent="lu")
        assert not ended.is_set()
    finally:
        signal.signal(signal.SIGINT, handler)
        may_end.set()
    for thread in set(own_threads()) - set(before):
        thread.join(60)
        assert not thread.is_alive()


def test_the_thread_ends_with_its_factors():
    before = own_threads()
    lk.steady_state(oscillator(45), resolvent="lu")
    assert set(own_threads()) <= set(before)


def test_a_failure_reaches_the_caller(monkeypatch):
    def failing(*arguments, **keywords):
        raise MemoryError("no room")

    monkeypatch.setattr(scipy.sparse.linalg, "splu", failing)
    with pytest.raises(lk.SolverError, match="no room"):
        lk.steady_state(oscillator(45), resolvent="lu")
    assert lk.steady_state(oscillator(45)).stats["resolvent"] == "sylvester"
