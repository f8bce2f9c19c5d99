"""QuTiP's result, whose large states become dense only when they are asked for."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import qutip


class LazyStates(list[Any]):
    """A list, as QuTiP's functions demand. It holds functions that make the states, and shows the states."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return LazyStates(item) if isinstance(index, slice) else _made(item)

    def __iter__(self) -> Iterator[qutip.Qobj]:
        return map(_made, super().__iter__())

    def __reversed__(self) -> Iterator[qutip.Qobj]:
        return iter(self[::-1])

    def __add__(self, other: Any) -> list[Any]:
        return [*self, *other]

    def __radd__(self, other: Any) -> list[Any]:
        return [*other, *self]

    def pop(self, index: Any = -1) -> qutip.Qobj:
        return _made(super().pop(index))

    def copy(self) -> "LazyStates":
        return LazyStates(super().copy())

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle holds the functions too, and makes no state dense."""
        return LazyStates, (super().copy(),)

    def __repr__(self) -> str:
        return f"<{len(self)} states, each made dense when it is read>"


def _made(item: Any) -> qutip.Qobj:
    return item if isinstance(item, qutip.Qobj) else item()


class Result(qutip.solver.Result):
    """`lindkit` is lindkit's own result, with the factors."""

    lindkit: Any
    _make_final: Callable[[], qutip.Qobj] | None = None

    def defer_final_state(self, make: Callable[[], qutip.Qobj]) -> None:
        self._make_final = make

    @cached_property
    def final_state(self) -> qutip.Qobj | None:
        return self._make_final() if self._make_final else None
