"""`lindkit steady`."""

from typing import Any

import click

from lindkit.cli import options
from lindkit.cli.terminal import say, table

_MOST_ROWS = 40


@click.command()
@click.argument("source", metavar="PROBLEM")
@options.overrides
@click.option("--tol", type=float, metavar="X", help="The error allowed in the trace norm.")
@options.stationary
@click.option("-o", "--output", metavar="OUT", help="Write OUT.h5 or OUT.csv.")
@options.showing
def steady(
    source: str,
    overrides: tuple[str, ...],
    output: str | None,
    picture: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find a problem's steady state.

    Where that is not unique, state.initial decides. A driven problem needs --period.
    """
    from lindkit.cli.run import show
    from lindkit.drivers import warned
    from lindkit.problems.solving import steady_state_of

    problem, keywords, _ = options.prepared(source, overrides, flags, output, picture, steady=True)
    result = warned(steady_state_of(problem, keywords))
    if output:
        result.save(output)
    show(result, _summarise, problem, output, picture, as_json)


def _summarise(result: Any, top: list[tuple[str, str]]) -> None:
    stats, final = result.stats, result.final
    when = "" if stats["resolvent"] else " at whole periods"
    say(f"{result.source.name}: steady state{when}, dimension {final.dimension}")
    rows = [
        (
            "method",
            f"{stats['resolvent'] or 'runs of one period'}, {stats['solves']} solves in {stats['seconds']:.3g} s",
        ),
        ("error", f"about {result.error_estimate:.2g}, for tol = {result.settings['tol']:g}"),
        ("purity", f"{final.purity():.8g}"),
    ]
    table(rows + top, "  ")
    if result.expect:
        say()
        values = [(name, f"{value:.8g}") for name, (value,) in result.expect.items()]
        table([("observable", "value"), *values[:_MOST_ROWS]], "  ")
        if len(values) > _MOST_ROWS:
            say(f"  and {len(values) - _MOST_ROWS} more: see --json or -o")
