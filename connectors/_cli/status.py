"""The `status` command."""

from pathlib import Path

import click
import msgspec

from .._kafka.settings import WorkerSettings
from .help import Grouped
from .kafka import brokers_option, client_properties, property_options, state_topic_option


@click.command(cls=Grouped, context_settings={"allow_extra_args": True})
@brokers_option
@click.option("--group", metavar="NAME", required=True, help="The group of the workers.")
@click.option("--model", metavar="NAME", help="Show this model's fields, rules and expectations.")
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object.")
@state_topic_option
@property_options
def status(
    brokers: str | None,
    group: str,
    model: str | None,
    as_json: bool,
    state_topic: str | None,
    assignments: list[str],
    properties_file: Path | None,
) -> None:
    """Show a Kafka group's open incidents and models.

    They are as in the last snapshots. It needs no worker, and disturbs none.

    \b
    Example:
      stream-callout status --brokers 127.0.0.1:9092 --group callout
    """
    from .._kafka.client.errors import StreamError
    from .._kafka.status import read_status
    from .._kafka.status_text import status_text

    properties = client_properties(brokers, assignments, properties_file)
    settings = WorkerSettings(
        properties=properties, input="", output="", group=group, state_topic=state_topic
    )
    try:
        found = read_status(settings, model)
    except StreamError as error:
        raise click.ClickException(str(error)) from None
    click.echo(msgspec.json.encode(found) if as_json else status_text(found))
