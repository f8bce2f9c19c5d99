import statistics
import time
from collections.abc import Callable
from typing import Any


def timed(call: Callable[[], Any], seconds: float = 1.0) -> tuple[float, Any]:
    """The median time of as many calls as fit in `seconds` (at least one), and the last call's result."""
    times: list[float] = []
    while not times or (sum(times) < seconds and len(times) < 200):
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def ratio(call: Callable[[], Any], other: Callable[[], Any], rounds: int = 3, seconds: float = 0.3) -> float:
    """The time of `call` over that of `other`. They take turns, so that both meet the same noise."""
    return statistics.median(timed(call, seconds)[0] / timed(other, seconds)[0] for _ in range(rounds))
