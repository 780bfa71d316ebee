"""The commands `annotate` and `rank`."""

import functools
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import click
from click.core import ParameterSource

from stream_callout._settings import RANKING_METHODS

from .._files.interrupts import Stopped
from .._files.options import FORMATS, FileJob, FileOptions
from .._monitoring.settings import MonitorSettings
from .._records.errors import InputError, printable
from .._records.settings import Settings
from .help import Grouped
from .monitoring import monitoring_options
from .options import Command, Decorator, record_options, stream_options, with_options

_SOME_REJECTED = 3
EXIT_STATUS = (
    "Exit status: 0 if every record was used, 3 if some were rejected or a model failed, 1 if the"
    " file could not be read, 2 for a wrong option."
)


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name!r} is not an encoding, such as cp1251") from None
    return name


def _delimiter(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    if text in ("tab", r"\t"):
        return "\t"
    if text is not None and (len(text) != 1 or text in '"\r\n'):
        raise click.BadParameter("use one character other than a quotation mark, or the word tab")
    return text


def _destination(flag: str, suffixes: tuple[str, ...], help: str) -> Decorator:
    """Return an option for a file to write, checked now so that a long run does not end in vain."""

    def check(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
        if path and path.suffix.lower() not in suffixes:
            raise click.BadParameter(f"the name must end in {' or '.join(suffixes)}")
        if path and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise click.BadParameter(f"{path.parent} is not a folder that can be written to")
        return path

    kind = click.Path(dir_okay=False, writable=True, path_type=Path)
    return click.option(flag, type=kind, metavar=f"FILE{suffixes[0]}", callback=check, help=help)


_EVENT_OPTIONS: list[Decorator] = [
    click.option("--alerts-only", is_flag=True, help="Print only the events that alert."),
    click.option(
        "--incidents",
        type=click.Path(dir_okay=False, writable=True, path_type=Path),
        metavar="FILE.jsonl",
        help="Write each incident as it opens, gets worse and ends.",
    ),
]
_OUTPUT_OPTIONS: list[Decorator] = [
    _destination("--output", (".csv", ".tsv"), "Write the rows with their verdict and reason."),
    _destination("--report", (".html", ".htm"), "Write a page with the incidents and charts."),
]
_FILE_OPTIONS: list[Decorator] = [
    click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True)),
    *_OUTPUT_OPTIONS,
    click.option("--format", type=click.Choice(FORMATS), help="[default: told from the content]"),
    click.option(
        "--encoding", metavar="NAME", callback=_encoding, help="Such as cp1251 or shift_jis."
    ),
    click.option(
        "--delimiter", metavar="CHAR", callback=_delimiter, help="What separates a table's cells."
    ),
    click.option(
        "--header-line",
        type=click.IntRange(0),
        metavar="N",
        help="The line with a table's column names; 0 if it has none.",
    ),
    click.option(
        "--part", metavar="NAME", help="The sheet, the file in a ZIP or the JSON key to read."
    ),
]


event_options = functools.partial(with_options, options=_EVENT_OPTIONS)
output_options = functools.partial(with_options, options=_OUTPUT_OPTIONS)


def exit_with_status(run: Callable[[], int]) -> NoReturn:
    """`run` returns how many records it rejected."""
    try:
        rejected = run()
    except Stopped as stop:
        sys.exit(128 + stop.number)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        raise  # Click ends quietly, as `| head` expects.
    except (InputError, OSError) as error:
        raise click.ClickException(printable(str(error))) from None
    sys.exit(_SOME_REJECTED if rejected else 0)


def file_command(command: Command) -> Command:
    """Pass the file's options as `job`. The command returns how many records it rejected."""

    @functools.wraps(command)
    def run(file: str, output: Path | None, report: Path | None, **values: Any) -> None:
        incidents = values.pop("incidents", None)
        if clash := FileJob(file, output=output, report=report, incidents=incidents).clash():
            raise click.UsageError(printable(clash))
        options = FileOptions(**{name: values.pop(name) for name in FileOptions.__struct_fields__})
        job = FileJob(file, options, output, report, incidents)
        exit_with_status(lambda: command(job=job, **values))

    return with_options(run, _FILE_OPTIONS)


def may_evict() -> bool:
    """Models are dropped only for a limit that the user has set."""
    source = click.get_current_context().get_parameter_source("max_models")
    return source is not ParameterSource.DEFAULT


def check_model(settings: Settings) -> None:
    """Have the library check the model's settings before any input is read."""
    from .._records.models.model import Model

    try:
        Model.new(settings)
    except (ImportError, ValueError) as error:
        raise click.UsageError(str(error)) from None


@click.command(cls=Grouped, epilog=EXIT_STATUS)
@event_options
@file_command
@stream_options
@monitoring_options
def annotate(
    job: FileJob, settings: Settings, monitoring: MonitorSettings, alerts_only: bool
) -> int:
    """Stream a file, and report its outliers as they come.

    FILE is CSV, JSON, JSON Lines, Parquet, Excel, an access log or logfmt; plain, gzipped or in a
    ZIP; or - for standard input. Events are shown as text on a terminal, and written as JSON Lines
    anywhere else.

    \b
    Examples:
      stream-callout annotate load.csv --alerts-only --report load.html
      stream-callout annotate access.log --every 5m --direction up
      tail -f app.jsonl | stream-callout annotate - --model-per host
    """
    from .._files.annotate import annotate_file

    check_model(settings)
    return annotate_file(job, settings, monitoring, may_evict=may_evict(), alerts_only=alerts_only)


@click.command(cls=Grouped, epilog=EXIT_STATUS)
@click.option(
    "--by",
    type=click.Choice(["overall", "global", "local", "collective"]),
    default="overall",
    help="Which ranking to print.",
)
@click.option(
    "--method",
    type=click.Choice(RANKING_METHODS),
    default="default",
    help="With paper, the rankings are exactly those of the C-AllOut paper.",
)
@click.option(
    "--top",
    type=click.IntRange(1),
    metavar="N",
    help="How many records to print.  [default: 20 on a terminal, else all]",
)
@click.option(
    "--max-iterations",
    type=click.IntRange(1),
    metavar="N",
    default=10,
    help="The most times that the index is rebuilt.",
)
@file_command
@record_options
def rank(
    job: FileJob, settings: Settings, by: str, method: str, top: int | None, max_iterations: int
) -> int:
    """Rank all the records of a file, most outlying first.

    FILE is read as by annotate, but held in memory: each record is judged against all the others.

    \b
    Example:
      stream-callout rank payments.csv --top 10 --output judged.csv
    """
    from .._files.rank import RankOptions, rank_file

    check_model(settings)
    return rank_file(job, settings, RankOptions(by, method, top, max_iterations))
