"""QuTiP's own installed tests, with lindkit's solvers in place of its own: `python -m benchmarks.qutip_tests`.

Arguments go to pytest; without a path among them, all five files run. Only the tests' own names are switched, so
QuTiP's inner calls, and those that lindkit hands on, stay QuTiP's.
"""

import functools
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest
import qutip

import lindkit.qutip as switch
from lindkit.qutip import refusals

FOLDER = Path(qutip.__file__).parent / "tests" / "solver"
FILES = [f"test_{name}.py" for name in ("mesolve", "sesolve", "steadystate", "correlation", "propagator")]
NAMES = [name for name in switch.__all__ if getattr(switch, name) is not getattr(qutip, name, None)]
NAMES.remove("FallbackWarning")


class Switch:
    """A pytest plugin that swaps the names and counts the calls."""

    def __init__(self) -> None:
        self.calls: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()
        self._handed_on = 0
        self._ours = {name: getattr(switch, name) for name in NAMES}

    def _noted(self, message: str, category: type[Warning]) -> None:
        self._handed_on += 1
        self.reasons[message.partition(": ")[2][:70]] += 1

    def _counted(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def counted(*arguments: Any, **keywords: Any) -> Any:
            before, outcome = self._handed_on, "refused as bad input"
            try:
                result, outcome = function(*arguments, **keywords), "solved by lindkit"
                return result
            finally:
                self.calls["handed on" if self._handed_on > before else outcome] += 1

        return counted

    @pytest.fixture(autouse=True)
    def switched(self, request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setattr(refusals, "warn_script", self._noted)
        monkeypatch.setattr(request.module, "qutip", switch)
        for name, ours in self._ours.items():
            if isinstance(ours, type):
                for method in ("run", "step"):
                    monkeypatch.setattr(ours, method, self._counted(getattr(ours, method)), raising=False)
            else:
                monkeypatch.setattr(switch, name, self._counted(ours))
            if hasattr(request.module, name):
                monkeypatch.setattr(request.module, name, getattr(switch, name))

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for what, count in [*self.calls.most_common(), *self.reasons.most_common()]:
            terminalreporter.write_line(f"{count:6} {what}")


def main(arguments: list[str]) -> int:
    given = [str(FOLDER / each) if each.startswith("test_") and ".py" in each else each for each in arguments]
    files = [] if given != arguments else [str(FOLDER / name) for name in FILES]
    options = ["-q", "-p", "no:cacheprovider", "-c", str(FOLDER.parent / "pytest.ini")]
    return int(pytest.main([*options, *files, *given], plugins=[Switch()]))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
