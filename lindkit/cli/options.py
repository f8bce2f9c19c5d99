"""The flags that several commands share."""

import os
from collections.abc import Callable
from typing import Any

import click

from lindkit.errors import InputError

Decorator = Callable[[Any], Any]
_COMPONENT = "auto, a name from `lindkit plugins`, or NAME:OPTION=VALUE,..."


def _together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _number_or_name(context: Any, parameter: Any, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


overrides = click.option(
    "--set", "overrides", multiple=True, metavar="NAME=VALUE", help="Replace an entry of [parameters]."
)
# Those that a command does not name arrive as the drivers' keywords.
solving = _together(
    overrides,
    click.option("--tol", type=float, metavar="X", help="The error allowed at every output time."),
    click.option("--stepper", metavar="S", help=f"The time stepper: {_COMPONENT}"),
    click.option("--expm", metavar="E", help="The exponential's action, likewise."),
    click.option("--compress", metavar="C", help="The compressor, likewise."),
    click.option("--steps", type=int, metavar="N", help="A uniform grid in place of adaptive steps."),
    click.option("--max-rank", type=int, metavar="R", help="A limit on the factor's columns."),
    click.option("--max-steps", type=int, metavar="N", help="A limit on the number of adaptive steps."),
    click.option("--seed", type=int, metavar="N", help="For components that draw random numbers."),
)
stationary = _together(
    click.option(
        "--period",
        metavar="T",
        callback=_number_or_name,
        help="Of the drive: a number, or a parameter's name.",
    ),
    click.option("--resolvent", metavar="R", help=f"The steady state's linear solver: {_COMPONENT}"),
)
showing = _together(
    click.option("--plot", "picture", metavar="OUT.png", help="Draw the result."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the summary."),
)
saving = _together(
    click.option(
        "-o", "--output", metavar="OUT", help="Write OUT.h5 or OUT.csv, with checkpoints on the way."
    ),
    click.option("--resume", is_flag=True, help="Go on from the output's checkpoint, if there is one."),
    showing,
)
spreading = _together(
    click.option("--workers", type=int, metavar="N", help="Start N local Dask workers."),
    click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."),
)
sampling = _together(
    click.option("--sample", is_flag=True, help="Average random low-rank runs, for a strongly mixed state."),
    click.option("--rank", type=int, metavar="R", help="With --sample: the columns of each replica."),
    click.option("--replicas", type=int, metavar="N", help="With --sample: their number, in place of a tol."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="With --sample: when to stop."),
    spreading,
)
adjoint = click.option("--adjoint", is_flag=True, help="Evolve state.terminal backward.")
store_states = click.option("--store-states", is_flag=True, default=None, help="Save every state in OUT.h5.")
checkpoint_every = click.option(
    "--checkpoint-every", type=float, metavar="SECONDS", help="By default 1 to 300, growing with the run."
)


def assignments(given: tuple[str, ...], flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in given:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise InputError(f"{flag} needs NAME=VALUE; got {item!r}")
        if flag == "--vary" and name in found:
            raise InputError(f"--vary names {name!r} twice")
        found[name] = value
    return found


def prepared(
    source: str,
    overrides: tuple[str, ...],
    flags: dict[str, Any],
    output: str | None,
    picture: str | None,
    steady: bool = False,
) -> tuple[Any, dict[str, Any], Any]:
    """The problem, the drivers' keywords, and the result that is being repeated if PROBLEM is one."""
    from lindkit.files import plots
    from lindkit.files.disk import atomic
    from lindkit.problems import load_problem

    if picture:
        plots.checked_path(picture)
    target = None if output is None else atomic.writable(output)
    keywords = {name: value for name, value in flags.items() if value is not None}
    earlier = None
    if source.lower().endswith(atomic.HDF5):
        from lindkit.loading import load

        earlier = load(source)
        if earlier.source is None:
            raise InputError(f"{source} came from Python, so it holds no problem file to run again")
        problem = earlier.source.build(assignments(overrides, "--set"))
        if steady == (getattr(earlier, "direction", None) == "steady"):  # or its settings are of another kind
            keywords = {**getattr(earlier, "settings", {}), "breakpoints": (), **keywords}
    else:
        problem = load_problem(source, assignments(overrides, "--set"))
    if target and target.exists():
        data = (os.path.join(os.path.dirname(source), name) for name in problem.source.files)
        if any(os.path.exists(path) and target.samefile(path) for path in data):
            raise InputError(f"the output {output} is one of the problem's data files; choose another name")
    if not steady and (target is None or atomic.is_csv(target)):
        if flags.get("store_states"):
            raise InputError("--store-states needs -o OUT.h5")
        keywords["store_states"] = False
    return problem, keywords, earlier
