"""The `demo` command."""

import click


@click.command()
def demo() -> None:
    """Watch outliers being found in two streams, on a Kafka broker that needs no setting up."""
    from rich.console import Console

    from .._demo.show import run_demo
    from .._kafka.errors import StreamError

    try:
        run_demo(Console(highlight=False))
    except StreamError as error:
        raise click.ClickException(str(error)) from None
