"""The `demo` command."""

import click


@click.command()
def demo() -> None:
    """Watch two sample streams go through Kafka, with no set-up.

    The real worker runs against the broker built into librdkafka, on a generated stream and on
    NASA's Shuttle records. Its verdicts are then compared with the known labels.
    """
    from rich.console import Console

    from .._demo.show import run_demo
    from .._kafka.errors import StreamError

    try:
        run_demo(Console(highlight=False))
    except StreamError as error:
        raise click.ClickException(str(error)) from None
