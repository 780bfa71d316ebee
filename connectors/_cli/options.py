"""The options for fields and models, which `annotate`, `rank` and `kafka` share."""

import functools
from collections.abc import Callable
from datetime import UTC
from typing import Any
from zoneinfo import ZoneInfo

import click

from stream_callout._settings import DECLARED, DEFAULTS, kinds

from .._records.errors import printable
from .._records.limits import DEFAULT_MAX_MODELS
from .._records.settings import FieldSettings, ModelSettings, Rule, Settings
from .._records.values.times import IN_UTC, TIME_FORMATS
from .configuration import RULES, as_texts
from .rules import read_rules

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class WholeVariableOption(click.Option):
    def value_from_envvar(self, ctx: click.Context) -> list[str] | None:
        """Click would split the variable at spaces, which a field's name or a query may contain."""
        names = self.resolve_envvar_value(ctx)
        return None if names is None else [names]


def _split_names(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for names in lists for name in names.split(",") if name.strip())


def parse_duration(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else kinds.parse_duration(text)
    except ValueError as error:
        raise click.BadParameter(f"it must be {error}") from None


def _time_format(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    if text is not None and text not in TIME_FORMATS and "%" not in text:
        raise click.BadParameter(f"use one of {', '.join(TIME_FORMATS)}, or a strptime pattern")
    return text


def moment_in_zone(context: click.Context, text: str) -> float:
    """Read a flag's time as those of records are read. Raises `ValueError`."""
    zone = context.params.get("timezone")
    is_local = zone and context.params.get("time_format") != IN_UTC
    return kinds.moment_of(text, ZoneInfo(str(zone)) if is_local else UTC)


def _setting(context: click.Context, name: str, text: str) -> Any:
    kind = DECLARED[name].kind
    value = kind.plain(kind.parse(text))
    if text and kind is kinds.PERIODS:
        return kind.plain([[moment_in_zone(context, t) for t in ends] for ends in kind.parse(text)])
    return value


def _rules(base: ModelSettings) -> tuple[Rule, ...]:
    context = click.get_current_context()
    path, sections = context.meta.get(RULES, (None, []))
    try:
        return read_rules(sections, base, lambda n, x: _setting(context, n, ",".join(as_texts(x))))
    except ValueError as error:
        raise ValueError(printable(f"{path}: {error}")) from None


def _model_option(name: str) -> Decorator:
    """Return the flag for one of the library's settings."""
    setting, default = DECLARED[name], getattr(DEFAULTS, name)
    flag, kind = name.replace("_", "-"), setting.kind
    if kind is kinds.SWITCH:
        return click.option(f"--{flag}/--no-{flag}", default=default, help=setting.meaning)

    def read(context: click.Context, _: click.Parameter, text: str | None) -> Any:
        try:
            return default if text is None else _setting(context, name, text)
        except ValueError as error:
            raise click.BadParameter(f"it must be {error}") from None

    shown = None if default in (None, ()) else str(default)
    return click.option(
        f"--{flag}",
        metavar=kind.metavar,
        default=shown,
        callback=read,
        help=setting.meaning,
        is_eager=name == "timezone",
    )


_RECORD_OPTIONS: list[Decorator] = [
    click.option(
        "--features",
        cls=WholeVariableOption,
        metavar="A,B,...",
        multiple=True,
        callback=_split_names,
        help="The fields to compare, nested ones by dotted path.  [default: the numeric fields]",
    ),
    click.option(
        "--exclude",
        cls=WholeVariableOption,
        metavar="A,B,...",
        multiple=True,
        callback=_split_names,
        help="Fields to ignore.",
    ),
    click.option("--id-field", metavar="A,B,...", help="The field, or fields, that name a record."),
    click.option(
        "--time-field",
        metavar="FIELD",
        help="The field that has a record's time, or several: DATE,TIME or YEAR,MONTH,DAY,...",
    ),
    click.option(
        "--model-per",
        metavar="A,B,...",
        help="Keep a model for each combination of values, or with none one model in all."
        " On Kafka also: key, partition.  [default: one for each series that is found]",
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        callback=_time_format,
        is_eager=True,
        help=f"How times are written: {', '.join(TIME_FORMATS)}, or a strptime pattern."
        " Those without a zone are in --timezone.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in text."),
    *(_model_option(name) for name, setting in DECLARED.items() if setting.ranks),
]

_STREAM_OPTIONS: list[Decorator] = [
    click.option(
        "--every",
        metavar="DURATION",
        callback=parse_duration,
        help="Judge the count of records, and each feature's mean, in intervals such as 5m.",
    ),
    click.option(
        "--lateness",
        metavar="DURATION",
        callback=parse_duration,
        help="How long an interval waits for late records.  [default: one interval]",
    ),
    *(_model_option(name) for name, setting in DECLARED.items() if not setting.ranks),
    click.option(
        "--max-models",
        type=click.IntRange(1),
        metavar="N",
        default=DEFAULT_MAX_MODELS,
        help="Past this, drop the least recently used model.",
    ),
]


def record_options(command: Command) -> Command:
    """Add the options for fields and distances, and pass them to the command as `settings`."""
    return _with_settings(command, _RECORD_OPTIONS)


def stream_options(command: Command) -> Command:
    """Add the `record_options`, and those for the window and the models as well."""
    return _with_settings(command, _RECORD_OPTIONS + _STREAM_OPTIONS)


def _with_settings(command: Command, options: list[Decorator]) -> Command:
    @functools.wraps(command)
    def run(*arguments: Any, **values: Any) -> Any:
        def take(*names: str) -> dict[str, Any]:
            return {name: values.pop(name) for name in names if name in values}

        try:
            settings = Settings(
                FieldSettings(**take(*FieldSettings.__struct_fields__)),
                model := ModelSettings(**take(*ModelSettings.__struct_fields__)),
                **take("max_models", "every", "lateness"),
                rules=_rules(model),
            )
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        return command(*arguments, settings=settings, **values)

    return with_options(run, options)


def with_options(command: Command, options: list[Decorator]) -> Command:
    """Add options so that help lists them in this order."""
    for option in reversed(options):
        command = option(command)
    return command
