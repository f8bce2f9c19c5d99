import pytest

from lindkit.problems import ProblemSource


@pytest.fixture
def build():
    """A problem from the sections that a test cares about."""

    def problem(text="", sites="q = 2\nc = 5\ns = { levels = 3, count = 2 }", files=None, **overrides):
        time = "" if "[time]" in text else "[time]\nstop = 1"
        whole = f"{text}\n[sites]\n{sites}\n{time}\n"
        return ProblemSource("test.toml", whole, files=files or {}).build(overrides)

    return problem


@pytest.fixture
def state(build):
    return lambda expression, **options: build(f"[state]\ninitial = '''{expression} '''", **options).initial
