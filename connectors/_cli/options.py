"""The options for fields and models, which `annotate`, `rank` and `kafka` share."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any

import click

from .._records.limits import DEFAULT_MAX_MODELS
from .._records.settings import FieldSettings, ModelSettings, Settings
from .._records.times import TIME_FORMATS

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

_DEFAULTS = ModelSettings()
_METRICS = ("euclidean", "manhattan", "chebyshev", "angular", "haversine", "levenshtein")
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}


class _NamesOption(click.Option):
    def value_from_envvar(self, ctx: click.Context) -> list[str] | None:
        """Click would split the variable at spaces, which a field's name may contain."""
        names = self.resolve_envvar_value(ctx)
        return None if names is None else [names]


def _split_names(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for names in lists for name in names.split(",") if name.strip())


def parse_duration(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", text.strip())
    if not match or not float(match[1]):
        raise click.BadParameter(f"{text!r} is not a duration such as 90, 15m, 12h or 7d")
    return float(match[1]) * _SECONDS[match[2]]


def _time_format(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    if text is not None and text not in TIME_FORMATS and "%" not in text:
        raise click.BadParameter(f"use one of {', '.join(TIME_FORMATS)}, or a strptime pattern")
    return text


def _finite(_: click.Context, __: click.Parameter, number: float) -> float:
    if not math.isfinite(number):
        raise click.BadParameter(f"{number} is not a finite number")
    return number


_RECORD_OPTIONS: list[Decorator] = [
    click.option(
        "--features",
        cls=_NamesOption,
        metavar="A,B,...",
        multiple=True,
        callback=_split_names,
        help="The fields to compare, nested ones by dotted path.  [default: the numeric fields]",
    ),
    click.option(
        "--exclude",
        cls=_NamesOption,
        metavar="A,B,...",
        multiple=True,
        callback=_split_names,
        help="Fields to ignore.",
    ),
    click.option("--id-field", metavar="FIELD", help="The field that names a record."),
    click.option("--time-field", metavar="FIELD", help="The field that has a record's time."),
    click.option(
        "--model-per",
        metavar="FIELD",
        help="Keep a model for each value of a field. On Kafka also: key, partition.",
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        callback=_time_format,
        help=f"How times are written: {', '.join(TIME_FORMATS)}, or a strptime pattern.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in text."),
    click.option(
        "--missing",
        type=click.Choice(["impute", "reject"]),
        default=_DEFAULTS.missing,
        help="What to do with a record that lacks a feature.",
    ),
    click.option(
        "--metric",
        type=click.Choice(_METRICS, case_sensitive=False),
        metavar="NAME",
        default=_DEFAULTS.metric,
        help=f"The distance: {', '.join(_METRICS)}.",
    ),
    click.option(
        "--scale/--no-scale", default=_DEFAULTS.scale, help="Make the features' units irrelevant."
    ),
    click.option(
        "--sensitivity",
        type=click.FloatRange(0, min_open=True),
        metavar="NUMBER",
        default=_DEFAULTS.sensitivity,
        callback=_finite,
        help="Above 1 finds milder outliers; below 1, only plainer ones.",
    ),
]


def _count(flag: str, least: int, default: int | None, help: str) -> Decorator:
    return click.option(flag, type=click.IntRange(least), metavar="N", default=default, help=help)


_STREAM_OPTIONS: list[Decorator] = [
    _count("--window", 8, _DEFAULTS.window, "How many recent records a model holds."),
    click.option(
        "--max-age",
        metavar="DURATION",
        callback=parse_duration,
        help="Also drop records older than this by their own time: 90, 15m, 12h, 7d.",
    ),
    _count("--shingle", 1, _DEFAULTS.shingle, "Judge each record with the N - 1 before it."),
    _count("--warmup", 0, _DEFAULTS.warmup, "How many records a model sees before it judges."),
    _count("--cooldown", 0, _DEFAULTS.cooldown, "How many calm records end an excursion."),
    _count("--refine-every", 0, None, "Records between refinements of the tree; 0 for none."),
    _count("--max-models", 1, DEFAULT_MAX_MODELS, "Past this, drop the least recently used model."),
]


def record_options(command: Command) -> Command:
    """Add the options for fields and distances, and pass them to the command as `settings`."""
    return _with_settings(command, _RECORD_OPTIONS)


def stream_options(command: Command) -> Command:
    """Like `record_options`, with those for the window and the models as well."""
    return _with_settings(command, _RECORD_OPTIONS + _STREAM_OPTIONS)


def _with_settings(command: Command, options: list[Decorator]) -> Command:
    @functools.wraps(command)
    def run(*arguments: Any, **values: Any) -> Any:
        def take(*names: str) -> dict[str, Any]:
            return {name: values.pop(name) for name in names if name in values}

        settings = Settings(
            FieldSettings(**take(*FieldSettings.__struct_fields__)),
            ModelSettings(**take(*ModelSettings.__struct_fields__)),
            **take("max_models"),
        )
        return command(*arguments, settings=settings, **values)

    return with_options(run, options)


def with_options(command: Command, options: list[Decorator]) -> Command:
    """Add options so that help lists them in this order."""
    for option in reversed(options):
        command = option(command)
    return command
