"""Nothing public in a release goes missing. `surface.py` says how a release is recorded."""

import inspect
import json
from inspect import Parameter
from pathlib import Path

import pytest

import lindkit as lk
from lindkit.cli import main
from lindkit.problems.document import TimeTable
from release.surface import surface

RECORDS = sorted(Path(__file__).parent.glob("*/surface.json"))
BY_POSITION = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def parsed(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters


def broken_calls(released, current):
    """How a call that the released signature took may now fail, or mean something else."""
    old, new = parsed(released), parsed(current)
    for position, before in enumerate(old.values()):
        if before.kind in VARIADIC:
            if not any(now.kind is before.kind for now in new.values()):
                yield f"{before} is missing"
        elif (now := new.get(before.name)) is None:
            yield f"{before.name} is missing"
        elif now.kind not in (before.kind, Parameter.POSITIONAL_OR_KEYWORD):
            yield f"{before.name} is now {now.kind.description}"
        elif before.kind in BY_POSITION and list(new).index(before.name) != position:
            yield f"{before.name} has moved"
    for name, now in new.items():
        was_required = name in old and old[name].default is Parameter.empty
        if now.default is Parameter.empty and now.kind not in VARIADIC and not was_required:
            yield f"{name} is now required"


def breaks(released, current):
    found = []
    for name, signature in released.items():
        if name not in current:
            found.append(f"{name} is missing")
        elif signature and not current[name]:
            found.append(f"{name} is no longer a function")
        elif signature:
            found += [f"{name}: {fault}" for fault in broken_calls(signature, current[name])]
    return found


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.parent.name)
def test_all_that_was_released_is_still_there(record):
    assert breaks(json.loads(record.read_text()), surface()) == []


def test_a_loss_of_each_kind_is_noticed(monkeypatch):
    from lindkit import blocks
    from lindkit.plugin import hooks

    monkeypatch.setattr(blocks, "__all__", ["multiply", "column_weights"])
    monkeypatch.delattr(lk.Context, "charge")
    monkeypatch.delattr(hooks, "lindkit_steppers")
    monkeypatch.delitem(main.commands, "plot")
    monkeypatch.setattr(main.commands["plugins"], "params", [])
    monkeypatch.setattr(lk.components("expm")["krylov"], "__init__", lambda self: None)
    monkeypatch.delitem(TimeTable.model_fields, "breakpoints")
    monkeypatch.setattr(lk, "load", lambda path, mode: None)
    assert set(breaks(json.loads(RECORDS[0].read_text()), surface())) >= {
        "lindkit.blocks.gram is missing",
        "lindkit.Context.charge is missing",
        "hook lindkit_steppers is missing",
        "command lindkit plot is missing",
        "flag lindkit plugins --json is missing",
        "expm krylov: size is missing",
        "key time.breakpoints is missing",
        "lindkit.load: mode is now required",
    }


@pytest.mark.parametrize(
    ("current", "faults"),
    [
        ("(a, b=..., c=..., *, d=..., e=..., **more)", []),
        ("(a, b=..., *, c=..., d=...)", ["**rest is missing"]),
        ("(a, *, c=..., **rest)", ["b is missing"]),
        ("(a, *, b=..., c=..., **rest)", ["b is now keyword-only"]),
        ("(a, /, b=..., *, c=..., **rest)", ["a is now positional-only"]),
        ("(a, d=..., b=..., *, c=..., **rest)", ["b has moved"]),
        ("(a, b, *, c=..., d, **rest)", ["b is now required", "d is now required"]),
    ],
)
def test_a_signature_may_only_take_more(current, faults):
    assert list(broken_calls("(a, b=..., *, c=..., **rest)", current)) == faults
