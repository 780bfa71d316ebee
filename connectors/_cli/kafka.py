"""The `kafka` command."""

import logging
import re
import signal
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import click

from .._kafka.client.properties import REGISTRY_PREFIX, read_properties
from .._kafka.settings import DEFAULT_COMMIT_INTERVAL, DEFAULT_SNAPSHOT_INTERVAL, WorkerSettings
from .._monitoring.settings import MonitorSettings
from .._records.settings import Settings
from .help import Grouped
from .monitoring import monitoring_options
from .options import Decorator, parse_duration, stream_options, with_options
from .process import prepare_for_a_long_run


class _PropertyOption(click.Option):
    def value_from_envvar(self, ctx: click.Context) -> list[str] | None:
        """Split only before a name, so that a password may have spaces."""
        text = self.resolve_envvar_value(ctx)
        return re.split(r"\s+(?=[\w.-]+=)", text.strip()) if text else None


def _merged(context: click.Context, option: click.Parameter, given: Sequence[str]) -> list[str]:
    """Keep the properties of --config and the environment, where one -X would replace them all."""
    configured = (context.default_map or {}).get(option.name or "", ())
    return [*configured, *(option.value_from_envvar(context) or ()), *given]


def _joined(_: click.Context, __: click.Parameter, given: Sequence[str]) -> str:
    topics = {topic.strip() for topics in given for topic in topics.split(",")}
    return ",".join(sorted(topics - {""}))


brokers_option = click.option(
    "--brokers", metavar="HOST:PORT", help="One or more brokers, with commas between."
)
state_topic_option = click.option(
    "--state-topic", metavar="TOPIC", help="Where models are saved.  [default: GROUP-state]"
)
_PROPERTY_OPTIONS: list[Decorator] = [
    click.option(
        "-X",
        "--property",
        "assignments",
        cls=_PropertyOption,
        metavar="NAME=VALUE",
        multiple=True,
        callback=_merged,
        help="A librdkafka property, such as security.protocol=SASL_SSL.",
    ),
    click.option(
        "-F",
        "--properties-file",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="A file with one such property a line.",
    ),
]
property_options = partial(with_options, options=_PROPERTY_OPTIONS)


def client_properties(
    brokers: str | None, assignments: list[str], properties_file: Path | None
) -> dict[str, str]:
    if click.get_current_context().args:
        # Click would quote it, and it is most likely the tail of `-X sasl.password secret`.
        raise click.UsageError("there is an argument that belongs to no option")
    try:
        properties = read_properties(properties_file, assignments)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if brokers:
        properties["bootstrap.servers"] = brokers
    if not properties.get("bootstrap.servers"):
        raise click.UsageError("Missing option '--brokers'.")
    return properties


@click.command(cls=Grouped, context_settings={"allow_extra_args": True})
@brokers_option
@click.option(
    "--input",
    metavar="TOPIC",
    required=True,
    multiple=True,
    callback=_joined,
    help="The topic of records. Repeat it, or use commas, for several.",
)
@click.option("--output", metavar="TOPIC", required=True, help="The topic of events.")
@click.option(
    "--incidents", metavar="TOPIC", help="Write each incident there as it opens, worsens and ends."
)
@click.option("--group", metavar="NAME", required=True, help="Workers of one group share the work.")
@click.option("--stop-at-end", is_flag=True, help="Stop when the records there now are done.")
@click.option("--upsert", is_flag=True, help="A record replaces the one before it with its key.")
@click.option(
    "--repartition",
    is_flag=True,
    help="Bring each model's records together first, through the topic GROUP-repartition.",
)
@stream_options
@click.option(
    "--guarantee",
    type=click.Choice(["exactly-once", "at-least-once"]),
    default="exactly-once",
    help="At-least-once serves brokers without transactions.",
)
@state_topic_option
@click.option(
    "--dead-letter-topic",
    metavar="TOPIC",
    help="Where unusable records go.  [default: GROUP-dead-letters]",
)
@click.option(
    "--feedback-topic",
    metavar="TOPIC",
    help="A message there marks a record as normal or as an outlier, or retires a series.",
)
@click.option(
    "--incompatible-state",
    type=click.Choice(["stop", "reset"]),
    default="stop",
    help="What to do if the saved models do not suit the settings, or cannot be read.",
)
@click.option(
    "--commit-interval",
    metavar="DURATION",
    default=f"{DEFAULT_COMMIT_INTERVAL:g}s",
    callback=parse_duration,
    help="How long events may wait for their transaction, unless the worker is behind.",
)
@click.option(
    "--snapshot-interval",
    metavar="DURATION",
    default=f"{DEFAULT_SNAPSHOT_INTERVAL:g}s",
    callback=parse_duration,
    help="How often models are saved, and so how much is replayed after a crash.",
)
@click.option("--schema-registry", metavar="URL", help="Read Avro, Protobuf and JSON Schema too.")
@property_options
@monitoring_options
def kafka(
    brokers: str | None,
    schema_registry: str | None,
    assignments: list[str],
    properties_file: Path | None,
    upsert: bool,
    settings: Settings,
    monitoring: MonitorSettings,
    **options: Any,
) -> None:
    """Read records from Kafka topics and write outlier events to another, exactly once.

    \b
    Example:
      stream-callout kafka --brokers 127.0.0.1:9092 --input readings \\
          --output outliers --group callout --model-per key
    """
    properties = client_properties(brokers, assignments, properties_file)
    if schema_registry:
        properties[f"{REGISTRY_PREFIX}url"] = schema_registry
    worker = WorkerSettings(
        properties=properties, pipeline=settings.for_messages(upsert=upsert), **options
    )
    if not (worker.input and worker.output and worker.group):
        raise click.UsageError("--input, --output and --group cannot be empty")
    if len(set(worker.all_topics)) < len(worker.all_topics):
        raise click.UsageError(
            "the input, output, incidents, state, dead-letter and feedback topics must all differ"
        )
    if worker.repartition and settings.fields.model_per == "partition":
        raise click.UsageError("--repartition cannot keep a model per partition")
    _run(worker, monitoring)


def _run(settings: WorkerSettings, monitoring: MonitorSettings) -> None:
    prepare_for_a_long_run()

    from stream_callout._hosting import prepare

    from .._kafka.client.errors import StreamError
    from .._kafka.worker import run_worker
    from .._monitoring.monitor import Monitor

    try:
        with Monitor(monitoring, stream=settings.input) as monitor:
            prepare()  # Until now a signal ends the process at once, and nothing is lost.
            stop = Event()
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: stop.set())
            totals = run_worker(settings, monitor, stop)
    except StreamError as error:
        raise click.ClickException(str(error)) from None
    logging.getLogger("stream_callout").info(
        "stopped after %d records, %d events and %d dead letters",
        totals.records,
        totals.events,
        totals.rejected,
    )
