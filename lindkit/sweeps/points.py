"""The work at one point of a sweep. Each task is sent whole to the workers."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from types import CodeType
from typing import Any

from lindkit.drivers import solve
from lindkit.errors import InputError, suggestion
from lindkit.problems import Problem, ProblemSource
from lindkit.problems.solving import run_of, settings_of
from lindkit.results.result import Result
from lindkit.run.identity import settings_signature


@dataclass
class FunctionTask:
    function: Callable[..., Result]
    source = None

    def __call__(self, point: dict[str, Any]) -> Result:
        result = self.function(**point)
        if not isinstance(result, Result):
            raise InputError(f"a sweep's function must return a lindkit.Result; got {type(result).__name__}")
        return result

    def signature(self) -> dict[str, Any]:
        """Its own code, and the plain values that it reads. What other functions do cannot be seen."""
        code = getattr(self.function, "__code__", None)
        if code is None:
            return {"function": type(self.function).__name__}
        known = getattr(self.function, "__globals__", {})
        cells = [cell.cell_contents for cell in getattr(self.function, "__closure__", None) or ()]
        values = [*cells, *(known.get(name) for name in code.co_names), *(self.function.__defaults__ or ())]
        return {
            "function": _digest(repr([_shape(code), [v for v in values if isinstance(v, float | complex)]]))
        }


def _shape(code: CodeType) -> list[Any]:
    constants = [
        _shape(c) if isinstance(c, CodeType) else c for c in code.co_consts if not isinstance(c, frozenset)
    ]
    return [code.co_code, code.co_names, constants]


def _digest(data: str | bytes) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()


class ProblemTask:
    function = None

    def __init__(self, problem: Problem, names: list[str], adjoint: bool, keywords: dict[str, Any]) -> None:
        for name in names:
            if name not in problem.parameters:
                known = ", ".join(problem.parameters) or "none"
                raise InputError(
                    f"cannot vary {name!r}: the problem's parameters are {known}{suggestion(name, problem.parameters)}"
                )
        self.source: ProblemSource = problem.source
        self._adjoint, self._keywords = adjoint, keywords
        self._settings = settings_of(
            problem, keywords, adjoint
        )  # a mistake that every point shares is found now

    def __call__(self, point: dict[str, Any]) -> Result:
        return solve(run_of(self.source.build(point), self._keywords, self._adjoint))

    def signature(self) -> dict[str, Any]:
        import tomllib

        return {
            "problem file": _digest(repr(tomllib.loads(self.source.text))),
            "data files": {name: _digest(data) for name, data in self.source.files.items()},
            "parameters": self.source.overrides,
            "direction": self._adjoint,
            **settings_signature(self._settings),
        }
