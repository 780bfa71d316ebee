"""The `prometheus` command."""

from pathlib import Path

import click

from .._files.options import FileJob
from .._monitoring.settings import MonitorSettings
from .._prometheus.settings import Polling
from .._records.settings import Settings
from .files import check_model, event_options, exit_with_status, output_options
from .help import Grouped
from .monitoring import monitoring_options
from .options import WholeVariableOption, parse_duration, stream_options
from .process import prepare_for_a_long_run

# Each sample has a time and one number, and comes at a steady step.
_NOT_FOR_SAMPLES = {
    *("features", "exclude", "categories", "id_field", "time_field", "time_format", "decimal"),
    *("missing", "every", "lateness", "metric", "scale", "shingle"),
}


def _step(context: click.Context, option: click.Parameter, text: str) -> int:
    seconds = parse_duration(context, option, text) or 0.0
    if not seconds.is_integer():
        raise click.BadParameter("it must be a whole number of seconds")
    return int(seconds)


def _queries(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(query.strip() for query in given))


@click.command(cls=Grouped)
@click.option("--url", metavar="URL", required=True, help="Such as http://localhost:9090.")
@click.option(
    "--query",
    "queries",
    cls=WholeVariableOption,
    metavar="PROMQL",
    required=True,
    multiple=True,
    callback=_queries,
    help="Each series that it gives gets a model. Repeat it for several.",
)
@click.option(
    "--step", metavar="DURATION", default="1m", callback=_step, help="The time between two samples."
)
@click.option(
    "--history",
    metavar="DURATION",
    default="14d",
    callback=parse_duration,
    help="How much of the past to learn first.",
)
@click.option("--once", is_flag=True, help="Stop when the history is judged.")
@event_options
@output_options
@stream_options
@monitoring_options
def prometheus(
    url: str,
    queries: tuple[str, ...],
    step: int,
    history: float,
    once: bool,
    alerts_only: bool,
    incidents: Path | None,
    output: Path | None,
    report: Path | None,
    settings: Settings,
    monitoring: MonitorSettings,
) -> None:
    """Learn the history of PromQL queries without paging, and then watch them.

    \b
    Examples:
      stream-callout prometheus --url http://localhost:9090 \\
          --query node_load1 --alertmanager http://localhost:9093
      stream-callout prometheus --url http://localhost:9090 --once \\
          --report past.html --query 'sum(rate(http_requests_total[5m]))'
    """
    from .._prometheus.watch import watch

    check_model(settings)
    prepare_for_a_long_run()
    polling = Polling(url, queries, step, history, once)
    job = FileJob("", output=output, report=report, incidents=incidents)
    exit_with_status(lambda: watch(polling, job, settings, monitoring, alerts_only=alerts_only))


prometheus.params = [one for one in prometheus.params if one.name not in _NOT_FOR_SAMPLES]
