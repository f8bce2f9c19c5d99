"""What a function's code does, and what it names outside itself."""

import dis
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple


class Import(NamedTuple):
    module: str
    names: tuple[str, ...] | None  # after `from module import`
    level: int  # the leading dots


def behaviour(code: CodeType) -> list[Any]:
    """All but its name and its place in a file, so that moving a function changes nothing."""
    arguments = [code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags]
    names = [code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars]
    return [code.co_code, code.co_exceptiontable, code.co_consts, arguments, names]


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    every = (instruction for each in _with_nested(code) for instruction in dis.get_instructions(each))
    return [instruction for instruction in every if instruction.opname != "EXTENDED_ARG"]


def global_names(code: CodeType) -> list[str]:
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    return sorted({each.argval for each in _instructions(code) if each.opname in loads})


def all_names(code: CodeType) -> set[str]:
    """Of globals, attributes and imports."""
    return {name for each in _with_nested(code) for name in each.co_names}


def texts(code: CodeType) -> set[str]:
    return {
        constant for each in _with_nested(code) for constant in each.co_consts if isinstance(constant, str)
    }


def imports(code: CodeType) -> list[Import]:
    steps = _instructions(code)
    # The two instructions before an import load its level and its names.
    return [
        Import(step.argval, names.argval, level.argval)
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False)
        if step.opname == "IMPORT_NAME"
    ]
