"""The `demo` command."""

import click


@click.command()
def demo() -> None:
    """Watch three sample streams go through Kafka, with no set-up.

    The real worker runs against the broker built into librdkafka, on generated clusters, on NASA's
    Shuttle records, and on a time series with a daily cycle.
    """
    from rich.console import Console

    from .._demo.show import run_demo
    from .._kafka.client.errors import StreamError

    try:
        run_demo(Console(highlight=False))
    except StreamError as error:
        raise click.ClickException(str(error)) from None
