"""How work gets to Dask workers, which have the libraries but may not see the user's folders."""

import functools
import io
import pickle
import secrets
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import distributed

from lindkit.errors import InputError, SolverError
from lindkit.machine import ownership

_CACHED = type(functools.cache(abs))


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Packer(cloudpickle.Pickler):
    """Takes along each of the user's modules that it comes upon, however deep."""

    def __init__(self, stream: io.BytesIO, undo: ExitStack) -> None:
        super().__init__(stream)
        self._undo, self._travels = undo, functools.cache(self._register)

    def _register(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        is_python = str(getattr(module, "__file__", "")).endswith(".py") or hasattr(module, "__path__")
        if not name or not is_python or ownership.is_installed(name):
            return False
        if name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return True

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._travels(value.__name__)
        elif isinstance(value, FunctionType | type):
            self._travels(value.__module__)
        elif type(value) is _CACHED and self._travels(value.__module__):  # pickle would only name it
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def packed(value: Any) -> bytes:
    # A module that holds what cannot be pickled, such as an open file, is left for the workers to import.
    with suppress(Exception), ExitStack() as undo:
        _Packer(stream := io.BytesIO(), undo).dump(value)
        return stream.getvalue()
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(f"the work cannot be sent to workers: {error}") from None


class _Stock(distributed.WorkerPlugin):
    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    @functools.cached_property
    def value(self) -> Any:
        return pickle.loads(self._payload)


@contextmanager
def stocked(client: Any, payload: bytes) -> Iterator[str]:
    """A name under which every worker holds the value, outside the task graph.

    A plugin, unlike scattered data, outlives the workers that die, and reaches those that have yet to start.
    """
    name = f"lindkit-{secrets.token_hex(8)}"
    try:
        try:
            client.register_plugin(_Stock(payload), name=name)
        except Exception as error:
            raise cluster_failure(error) from error
        yield name
    finally:
        with suppress(Exception):  # the cluster may be gone
            client.unregister_worker_plugin(name)


def from_stock(name: str) -> Any:
    """On a worker."""
    return distributed.get_worker().plugins[name].value


def cluster_failure(error: Exception) -> SolverError:
    return SolverError(f"the cluster failed: {type(error).__name__}: {error}")
