"""`lindkit plugins` and `lindkit examples`."""

import inspect
from typing import Any

import click

from lindkit.cli.terminal import print_json, say, table


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the shipped problem files, or print one."""
    from lindkit.problems import example_description, example_names, example_text

    if name is None:
        table((each, example_description(each)) for each in example_names())
    else:
        click.echo(example_text(name).encode(), nl=False)  # as bytes, so that a redirected file is UTF-8


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def plugins(as_json: bool) -> None:
    """List the installed components, and any plugin that failed to load or that auto cannot use."""
    from lindkit.plugin.estimates import fault_on_trial, is_offered
    from lindkit.plugin.registry import KINDS, installed

    registry = installed()
    on_trial = {entry: fault_on_trial(entry.cls) for entry in registry.entries if is_offered(entry.cls)}
    sound = [entry for entry, fault in on_trial.items() if not fault]
    faults = [
        f"{entry.package} ({entry.kind} {entry.name!r}) is left out of auto: {fault}"
        for entry, fault in on_trial.items()
        if fault
    ]
    found = {
        kind: [_declarations(entry, entry in sound) for entry in registry.of_kind(kind)] for kind in KINDS
    }
    clashes = [
        f"{group[0].kind} {group[0].name!r} is offered more than once; choose "
        + " or ".join(f"{entry.package}/{entry.name}" for entry in group)
        for group in registry.clashes()
    ]
    if as_json:
        print_json({**found, "failures": registry.failures + faults, "clashes": clashes})
        return
    rows = [
        (kind, facts["name"], f"{facts['package']} {facts['version']}", _in_words(facts))
        for kind, entries in found.items()
        for facts in entries
    ]
    table([("kind", "name", "package", "declares"), *rows])
    for line in [*(f"failed to load: {failure}" for failure in registry.failures), *faults, *clashes]:
        say(line)


def _declarations(entry: Any, serves_auto: bool) -> dict[str, Any]:
    declared = ("order", "state", "uses", "positive") if entry.kind == "stepper" else ("builds_matrix",)
    options = inspect.signature(entry.cls).parameters.values()
    return {
        "name": entry.name,
        "package": entry.package,
        "version": entry.version,
        **{name: getattr(entry.cls, name) for name in declared if hasattr(entry.cls, name)},
        **({"unbiased": True} if getattr(entry.cls, "unbiased", False) else {}),
        "auto": serves_auto,
        "options": {o.name: o.default if isinstance(o.default, int | float | str) else None for o in options},
    }


def _in_words(facts: dict[str, Any]) -> str:
    words = [f"order {facts['order']}", facts["state"]] if "order" in facts else []
    words += ["positive"] * bool(facts.get("positive")) + ["builds m x m"] * bool(facts.get("builds_matrix"))
    words += ["unbiased"] * bool(facts.get("unbiased"))
    words += [f"uses {' and '.join(facts['uses'])}"] if facts.get("uses") else []
    words += ["offered to auto"] * facts["auto"]
    return ", ".join(words + [f"option {name}={value}" for name, value in facts["options"].items()])
