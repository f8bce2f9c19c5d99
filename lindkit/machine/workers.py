"""Independent tasks, in this process or on Dask workers."""

import os
import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self

from lindkit.errors import InputError, LindkitError, SolverError, checked_integer
from lindkit.machine import threads

# Each outcome is the task's value, or the exception that ended it.
Outcomes = Generator[tuple[int, Any], None, None]
Mapper = Callable[[Sequence[Any]], Outcomes]


def _outcome(task: Callable[[Any], Any], item: Any) -> Any:
    try:
        return task(item)
    except Exception as error:
        return error


class _Parcel(NamedTuple):
    """An outcome on its way back. Left to Dask, one that does not survive pickling would end every task."""

    pickled: bytes | None
    message: str | None  # of an exception
    stand_in: str  # what to report if the outcome does not arrive whole

    @classmethod
    def of(cls, outcome: Any) -> Self:
        import cloudpickle

        message, stand_in = None, "the result cannot be sent back from its worker"
        if isinstance(outcome, Exception):
            message, stand_in = str(outcome), error_in_words(outcome)
        try:
            return cls(cloudpickle.dumps(outcome), message, stand_in)
        except Exception as error:
            return cls(None, message, f"{stand_in}: {error}" if message is None else stand_in)

    def opened(self) -> Any:
        if self.pickled is not None:
            with suppress(Exception):
                outcome = pickle.loads(self.pickled)
                # Unpickling calls an exception's constructor on its message, which may garble that.
                if self.message is None or str(outcome) == self.message:
                    return outcome
        return SolverError(self.stand_in)


def error_in_words(error: Exception) -> str:
    return str(error) if isinstance(error, LindkitError) else f"{type(error).__name__}: {error}"


def _on_worker(name: str, item: bytes, share: int) -> _Parcel:
    from lindkit.machine import shipping

    with threads.limited(share):
        return _Parcel.of(_outcome(shipping.from_stock(name), pickle.loads(item)))


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "workers need Dask: install lindkit's `cluster` extra, or `pip install distributed`"
        ) from None
    return distributed


@contextmanager
def _environment_kept() -> Iterator[Callable[[], None]]:
    """Dask sets a worker's variables in this process whenever it starts one. Yields a way to undo that early."""
    import dask

    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    before = {name: os.environ.get(name) for name in names}

    def restore() -> None:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    try:
        yield restore
    finally:
        restore()


@contextmanager
def _connected(workers: int | None, client: Any) -> Iterator[tuple[Any, int]]:
    """A client, and the threads for one task."""
    distributed = _distributed()
    if workers is not None:
        # The schedulers' web servers would otherwise listen on every interface.
        options = {
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "scheduler_kwargs": {"dashboard": False},
        }
        with (
            _environment_kept() as restore_environment,
            distributed.LocalCluster(
                n_workers=int(workers), threads_per_worker=1, memory_limit=0, silence_logs=50, **options
            ) as cluster,
            distributed.Client(cluster, set_as_default=False) as own,
        ):
            restore_environment()
            yield own, max(threads.count() // workers, 1)
    elif isinstance(client, str):
        try:
            own = distributed.Client(client, set_as_default=False, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the scheduler {client!r}: {error}") from None
        with own:
            yield own, 1
    elif isinstance(client, distributed.Client):
        yield client, 1  # Dask counts a task as one of a worker's threads
    else:
        raise InputError(
            f"client must be a dask.distributed.Client or an address; got {type(client).__name__}"
        )


def check(workers: Any, client: Any) -> None:
    if workers is not None and client is not None:
        raise InputError("give either a number of workers to start, or a scheduler's client; got both")
    if workers is not None:
        checked_integer(workers, "workers", 1)


@contextmanager
def mapping(task: Callable[[Any], Any], workers: int | None, client: Any) -> Iterator[Mapper]:
    """A function that runs `task` on items, and yields (index, outcome) as they finish."""
    check(workers, client)
    if workers is None and client is None:
        yield lambda items: ((index, _outcome(task, item)) for index, item in enumerate(items))
        return
    distributed = _distributed()
    from lindkit.machine import shipping

    payload = shipping.packed(task)
    with _connected(workers, client) as (connection, share), shipping.stocked(connection, payload) as name:

        def run(items: Sequence[Any]) -> Outcomes:
            pending = {
                connection.submit(_on_worker, name, item, share, pure=False, priority=-index): index
                for index, item in enumerate([shipping.packed(item) for item in items])
            }
            try:
                for future in distributed.as_completed(list(pending), loop=connection.loop):
                    try:
                        outcome = future.result().opened()
                    except distributed.KilledWorker:
                        outcome = SolverError("every worker that took this task died. Is it out of memory?")
                    except Exception as error:
                        raise shipping.cluster_failure(error) from error
                    yield pending.pop(future), outcome
                    future.release()
            finally:
                if pending and connection.status == "running":
                    connection.cancel(list(pending))

        yield run
