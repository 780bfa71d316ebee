"""The options for metrics and alerts, which `annotate`, `kafka` and `prometheus` share."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from .._monitoring.settings import MonitorError, MonitorSettings
from .options import Command, Decorator, moment_in_zone, parse_duration, with_options

_DEFAULTS = MonitorSettings()


def _moment_or_now(
    context: click.Context, _: click.Parameter, text: str | None
) -> float | str | None:
    try:
        time = text if text is None or text == "now" else moment_in_zone(context, text)
    except (ValueError, OverflowError):
        time = math.nan
    if isinstance(time, float) and not math.isfinite(time):
        raise click.BadParameter(
            f"it must be now, or a time such as 2026-03-01T02:00Z, not {text!r}"
        )
    return time


_OPTIONS: list[Decorator] = [
    click.option(
        "--metrics-port",
        type=click.IntRange(1, 65535),
        metavar="PORT",
        help="Serve /metrics for Prometheus, /healthz and /readyz.",
    ),
    click.option(
        "--metrics-host",
        metavar="ADDRESS",
        default=_DEFAULTS.metrics_host,
        help="Where to listen: 0.0.0.0 for every interface.",
    ),
    click.option(
        "--bands",
        is_flag=True,
        help="Give each series' value, expected value and normal range on /metrics, and in the"
        " rows of --output FILE.",
    ),
    click.option(
        "--max-bands",
        type=click.IntRange(1),
        metavar="N",
        default=_DEFAULTS.max_bands,
        help="The most series whose bands are on /metrics.",
    ),
    click.option(
        "--alertmanager",
        "alertmanagers",
        metavar="URL",
        multiple=True,
        help="Send alerts to this Alertmanager. Repeat it for each member of a cluster.",
    ),
    click.option(
        "--webhook",
        "webhooks",
        metavar="URL",
        multiple=True,
        help="Post each alert, and its end, to this URL as JSON.",
    ),
    click.option(
        "--resolve-after",
        metavar="DURATION",
        callback=parse_duration,
        help="Resolve an alert that has had no new outlier for this long."
        "  [default: when its incident ends, or its records stop]",
    ),
    click.option(
        "--alert-from",
        metavar="TIME",
        callback=_moment_or_now,
        help="Learn from the records before this time, or before now, but page for none of them.",
    ),
]


def _check_bands(port: int | None) -> None:
    """A TOML file may set it for several commands, so only the flag must have an effect."""
    context = click.get_current_context()
    is_flag = context.get_parameter_source("bands") is ParameterSource.COMMANDLINE
    if is_flag and port is None and not isinstance(context.params.get("output"), Path):
        raise click.UsageError("--bands needs --metrics-port, or a file as --output")


def monitoring_options(command: Command) -> Command:
    """Add the options, and pass them to the command as `monitoring`."""

    @functools.wraps(command)
    def run(*arguments: Any, **values: Any) -> Any:
        own = {field.name: values.pop(field.name) for field in dataclasses.fields(MonitorSettings)}
        _check_bands(own["metrics_port"])
        try:
            return command(*arguments, monitoring=MonitorSettings(**own), **values)
        except MonitorError as error:
            raise click.ClickException(str(error)) from None

    return with_options(run, _OPTIONS)
