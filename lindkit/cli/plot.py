"""`lindkit plot`."""

import click

from lindkit.cli.terminal import say


@click.command()
@click.argument("result", metavar="RESULT.h5")
@click.option("-o", "--output", required=True, metavar="OUT.png", help="The picture: .png, .pdf or .svg.")
def plot(result: str, output: str) -> None:
    """Draw a saved result, or a checkpoint folder."""
    from lindkit.loading import load

    load(result).plot(output)
    say(f"wrote {output}")
