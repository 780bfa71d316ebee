"""The command `evaluate`."""

import click

from stream_callout._settings import kinds

from .._files.options import FileJob, LabelOptions
from .._monitoring.settings import MonitorSettings
from .._records.settings import Settings
from .files import EXIT_STATUS, check_model, event_options, file_command, may_evict
from .help import Grouped
from .monitoring import monitoring_options
from .options import stream_options

# They are taken, so that a command line of `annotate` can be tried as it is. They do nothing.
_IDLE = {
    "alerts_only",
    "alertmanagers",
    "webhooks",
    "resolve_after",
    "metrics_port",
    "metrics_host",
    "max_bands",
}


def _words(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, (text or "").split(","))))


def _sensitivities(context: click.Context, option: click.Parameter, text: str) -> list[float]:
    try:
        return [
            kinds.POSITIVE.plain(kinds.POSITIVE.parse(w)) for w in _words(context, option, text)
        ]
    except ValueError as error:
        raise click.BadParameter(f"each must be {error}") from None


@click.command(cls=Grouped, epilog=EXIT_STATUS)
@click.option(
    "--labels",
    metavar="FIELD",
    required=True,
    help="The field that says which records are outliers: 1 and 0, true and false, or words such"
    " as fraud and normal. A blank is unknown.",
)
@click.option(
    "--outlier-labels",
    metavar="A,B,...",
    callback=_words,
    help="Your own labels for an outlier. All others are normal.",
)
@click.option(
    "--normal-labels",
    metavar="A,B,...",
    callback=_words,
    help="Your own labels for a normal record. All others are outliers; with both flags, unknown."
    " The word blank only makes blanks normal.",
)
@click.option(
    "--sensitivities",
    metavar="A,B,...",
    default="0.5,0.7,1,1.5,2,3",
    callback=_sensitivities,
    help="Those to try beside --sensitivity, which the files are written for.",
)
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines on a terminal too.")
@event_options
@file_command
@stream_options
@monitoring_options
def evaluate(
    job: FileJob,
    settings: Settings,
    monitoring: MonitorSettings,
    labels: str,
    outlier_labels: tuple[str, ...],
    normal_labels: tuple[str, ...],
    sensitivities: list[float],
    as_json: bool,
    alerts_only: bool,
) -> int:
    """Say how well annotate would have done on a labelled history.

    It prints a row for each sensitivity: precision, recall, F1, average precision and false alerts,
    and for a series the incidents found and their delay. The models never see the labels. It takes
    the options of annotate, but sends no alerts.

    \b
    Examples:
      stream-callout evaluate payments.csv --labels fraud
      stream-callout evaluate load.csv --labels incident --direction up --report load.html
    """
    from .._files.evaluate import evaluate_file

    check_model(settings)
    labelling = LabelOptions(labels, outlier_labels, normal_labels)
    return evaluate_file(
        job, settings, monitoring, labelling, sensitivities, may_evict=may_evict(), as_json=as_json
    )


for _option in evaluate.params:
    if isinstance(_option, click.Option):
        _option.hidden |= _option.name in _IDLE
