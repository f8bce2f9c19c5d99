"""How near the machine's limits the hot loops run."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lindkit as lk
from benchmarks import report
from benchmarks.report import rounded
from benchmarks.suite.timing import timed
from benchmarks.suite.workloads import workload
from lindkit.machine import threads
from lindkit.testing import make_context

_TERMS = 12


def _gaussian(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


def _on_threads(call: Callable[[], Any]) -> list[float]:
    """Seconds on one thread and on two, with BLAS held back as it is in a run."""
    seconds = []
    for count in (1, 2):
        with threadpool_limits(count), threads.serial_blas():
            call()
            seconds.append(timed(call)[0])
    return seconds


def _peaks() -> tuple[float, float]:
    """One thread's floating-point operations a second in `zgemm`, and its bytes a second from main memory."""
    A, (x, y) = _gaussian(1000, 1000), np.ones((2, 2**26))
    with threadpool_limits(1):
        return 8e9 / timed(lambda: A @ A)[0], 3 * x.nbytes / timed(lambda: np.add(x, y, out=x))[0]


def _series(name: str, columns: int, flops: float, bandwidth: float) -> list[str]:
    context = make_context(workload(name).model())
    A, m, block = context.generator(0.3), context.dimension, _gaussian(context.dimension, columns)
    shape: dict[str, Any] = {
        "centre": 0,
        "radius": 100,
        "eccentricity": -1,
        "tails": np.ones(_TERMS + 1),
        "tol": 0,
    }
    one, two = _on_threads(lambda: A.faber_sum(block, np.ones(_TERMS + 1), **shape))
    entries = A.matrix().nnz - m
    # An imaginary entry takes two multiply-adds a column. The diagonal, the recurrence and the sum take ten.
    arithmetic = _TERMS * columns * (4 * entries + 20 * m) / one
    # Each term reads three blocks and writes one, and each tile of 16 columns reads the matrix.
    traffic = _TERMS * (4 * block.nbytes + columns / 16 * (12 * entries + 20 * m)) / one
    shares = [f"{arithmetic / flops:.0%}", f"{traffic / bandwidth:.0%}"]
    return [f"series, `{name}`, {columns} columns", *shares, f"{one / two:.1f}×"]


def _compression(m: int, n: int, flops: float) -> list[str]:
    factor = _gaussian(m, n) / m**0.5 * 1e-6 ** (np.arange(n) / n) @ np.linalg.qr(_gaussian(n, n))[0]
    context, gram = make_context(lk.Model(dims=[m])), lk.components("compress")["gram"]()
    rank = gram.compress(factor, 1e-4, context)[0].shape[1]
    one, two = _on_threads(lambda: gram.compress(factor, 1e-4, context))
    arithmetic = m * n * (4 * n + 8 * rank) / one  # the Gram matrix and the projection alone
    return [f"`gram`, {m:,} × {n} to rank {rank}", f"{arithmetic / flops:.0%}", "", f"{one / two:.1f}×"]


def main() -> None:
    flops, bandwidth = _peaks()
    rows = [
        _series(name, columns, flops, bandwidth) for name, columns in (("ising-4x5", 128), ("chain-16", 64))
    ]
    rows += [_compression(m, n, flops) for m, n in ((1024, 240), (65536, 240))]
    for name, tol in (("chain-10", 1e-3), ("chain-14", 1e-3), ("chain-10", 1e-6), ("ising-4x5", 1e-6)):
        one, two = _on_threads(functools.partial(workload(name).solve, tol=tol))
        rows.append([f"a whole run of `{name}` at {report.small(tol)}", "", "", f"{one / two:.1f}×"])
    report.write(
        "limits",
        f"One thread does {rounded(flops / 1e9)} GFLOP/s in `zgemm`, "
        f"and moves {rounded(bandwidth / 1e9)} GB/s through main memory.",
        report.table(["loop", "of `zgemm`'s rate", "of that bandwidth", "two threads over one"], rows),
        report.machine(),
    )


if __name__ == "__main__":
    main()
