"""lindkit's threads beside the user's, and beside each kind of BLAS."""

import os
import subprocess
import sys
import textwrap
import threading

import pytest

from lindkit.machine import threads

PRELUDE = """
import threading
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg, threadpoolctl

def counts():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

def on(thread, function, *arguments):
    return thread.submit(function, *arguments).result()

first, second = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
"""
FAKE_BLAS = """
class Fake:
    internal_api, local = "mkl", threading.local()
    num_threads = property(lambda self: self.get_num_threads())
    def get_num_threads(self): return getattr(self.local, "count", 4)
    def set_num_threads(self, count): self.local.count = count

class Controller:
    lib_controllers = [Fake()]
    def select(self, **_): return self

threadpoolctl.ThreadpoolController = Controller
"""
two_cores = pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS takes no more threads than there are cores")


def printed(*parts, **variables):
    """In a new process, since what BLAS and threadpoolctl remember cannot be undone."""
    code = "\n".join(map(textwrap.dedent, parts))
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    environment |= {"OMP_NUM_THREADS": "2", **variables}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert not done.stderr
    return done.stdout.split()


@two_cores
def test_overlapping_runs_give_blas_back_and_leave_the_user_in_control():
    code = """
    from lindkit.machine import threads
    a, b = threads.serial_blas(), threads.serial_blas()
    on(first, a.__enter__), on(second, b.__enter__), on(first, a.__exit__, None, None, None)
    print(counts(), threads.count())
    on(second, b.__exit__, None, None, None)
    print(counts())
    with threadpoolctl.threadpool_limits(1):
        print(counts(), threads.count())
        c = threads.serial_blas()
        c.__enter__()
    c.__exit__(None, None, None)  # the user's limit ended first
    print(counts())
    """
    assert printed(PRELUDE, code) == ["{1}", "2", "{2}", "{1}", "1", "{2}"]


def test_a_blas_with_a_count_for_each_thread_is_held_and_restored_in_each():
    code = """
    from lindkit.machine import threads
    a, b, count = threads.serial_blas(), threads.serial_blas(), Fake().get_num_threads
    on(first, a.__enter__), on(second, b.__enter__)
    both = threading.Barrier(2, timeout=60)
    print(on(first, count), on(second, count))
    print(*on(first, threads.each, lambda _: (both.wait(), count())[1], [0, 1]))
    on(first, a.__exit__, None, None, None), on(second, b.__exit__, None, None, None)
    print(on(first, count), on(second, count))
    """
    assert printed(PRELUDE, FAKE_BLAS, code) == ["1", "1", "1", "1", "4", "4"]


@two_cores
@pytest.mark.parametrize(
    "variables",
    [{"OMP_NUM_THREADS": "1"}, {"OMP_NUM_THREADS": "1,2"}, {"VECLIB_MAXIMUM_THREADS": "1"}],
    ids=str,
)
def test_the_environment_governs_where_no_blas_is_found(variables):
    code = "Controller.lib_controllers = []; from lindkit.machine import threads; print(threads.count())"
    assert printed(PRELUDE, FAKE_BLAS, code, **variables) == ["1"]


def test_a_thread_that_outlives_the_main_one_still_has_helpers():
    code = """
    import threading
    from lindkit.machine import threads

    def late():
        threading.main_thread().join()
        with threads.limited(2):
            print(*threads.each(abs, [-1, -2, -3]))

    threads.count()
    threading.Thread(target=late).start()
    """
    assert printed(code) == ["1", "2", "3"]


def test_a_helpers_exception_reaches_the_caller():
    both, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def job(_):
        both.wait()
        if threading.current_thread() is not caller:
            raise ZeroDivisionError

    with threads.limited(2), pytest.raises(ZeroDivisionError):
        threads.each(job, [0, 1])
