"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import click

from lindkit import __version__
from lindkit.cli.catalogues import examples, plugins
from lindkit.cli.optimize import optimize
from lindkit.cli.plot import plot
from lindkit.cli.run import run
from lindkit.cli.steady import steady
from lindkit.cli.sweep import sweep
from lindkit.cli.terminal import Guarded


@click.group(
    cls=Guarded,
    commands=[run, steady, optimize, sweep, plot, plugins, examples],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="lindkit")
def main() -> None:
    """Solve the Lindblad equation forward and backward, and shape control pulses.

    Try `lindkit run`, which solves a shipped example. Exit status: 0 done, 2 bad input, 1 the solver failed.
    """
