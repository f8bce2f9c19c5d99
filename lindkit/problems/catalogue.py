"""The problem files shipped in the wheel."""

from importlib.resources import files

from lindkit.errors import InputError, suggestion
from lindkit.problems.text import quoted

_FOLDER = files("lindkit.problems") / "examples"


def example_names() -> list[str]:
    return sorted(
        file.name.removesuffix(".toml") for file in _FOLDER.iterdir() if file.name.endswith(".toml")
    )


def example_text(name: str) -> str:
    names = example_names()
    if name not in names:
        raise InputError(f"the examples are {', '.join(names)}; got {quoted(name)}{suggestion(name, names)}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def example_description(name: str) -> str:
    """The example's first comment line."""
    comments = (line for line in example_text(name).splitlines() if line.startswith("#"))
    return next(comments, "").lstrip("# ")
