"""Reading a problem file and the data files beside it."""

import os
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from lindkit.errors import InputError, suggestion
from lindkit.problems import limits
from lindkit.problems.catalogue import example_names, example_text
from lindkit.problems.problem import Problem, ProblemSource
from lindkit.problems.text import decode, located, quoted


def load_problem(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file, or the shipped example of that name.

    overrides: new values for entries of [parameters], each a number or the text of an expression.
    """
    from lindkit.problems.document import data_file_names, parse_document

    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem must be a path or an example's name; got {type(source).__name__}")
    given, path, examples = os.fspath(source), Path(source), example_names()
    if given in examples and not os.path.isfile(path):
        return ProblemSource(given, example_text(given)).build(overrides)
    if not os.path.exists(path):
        raise InputError(
            f"{quoted(given, 200)} is neither a file nor an example ({', '.join(examples)})"
            + suggestion(given, examples)
        )
    files: dict[str, bytes] = {}
    with located(path.name or given):
        text = decode(_read(path, "the size of a problem file in bytes", limits.PROBLEM_BYTES))
        for name in data_file_names(parse_document(text)):
            with located(name):
                what = "the size of a problem's data files in bytes"
                used = sum(map(len, files.values()))
                files[name] = _read(_beside(path, name), what, limits.DATA_BYTES, used)
    return ProblemSource(path.name, text, files=files).build(overrides)


def _beside(problem: Path, name: str) -> Path:
    # Windows' rules know both separators, so a file means the same on every system.
    relative = PureWindowsPath(name)
    rule = "a data file must lie in the problem file's folder or below it"
    if relative.anchor or ".." in relative.parts or "\0" in name:
        raise InputError(rule)
    folder = Path(os.path.realpath(problem.parent))
    path = Path(os.path.realpath(folder.joinpath(*relative.parts)))
    if not path.is_relative_to(folder):
        raise InputError(f"{rule}; this is a link to somewhere else")
    # A pipe or a device could keep the reader waiting for ever.
    if not os.path.isfile(path):
        neighbours = os.listdir(folder) if os.access(folder, os.R_OK) else []
        hint = suggestion(name, set(neighbours) - {name})
        raise InputError(f"there is no such data file beside the problem file{hint}")
    return path


def _read(path: Path, what: str, limit: int, used: int = 0) -> bytes:
    try:
        size = path.stat().st_size
        limits.check(what, used + size, limit)
        with path.open("rb") as stream:
            # A pipe reports no size.
            data = stream.read(size or limit - used + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    limits.check(what, used + len(data), limit)
    return data
