"""An alert's labels, title and description."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from .._records.errors import printable
from .._records.models.events import IncidentNews, SourcedEvent, SourcedIncident
from .._records.tables.extractor import DEFAULT_MODEL
from .._records.values.wording import blame, counted, is_date, moment, reasons, short
from .subject import subject_of

ALERT_NAME = "StreamOutlier"
MOST_TRAITS = 8
_LONGEST_NAME, _LONGEST_REASON = 64, 300
_TELEGRAF_FIELDS = "fields."
# Ours, and what a mark of the feedback topic may hold.
_TAKEN = frozenset(
    {"alertname", "stream", "model", "partition", "type", "severity", "pattern", "seq", "cluster"}
    | {"incident", "hour", "worsened_by", "source"}
)


class Scope(NamedTuple):
    """The input. Under `--model-per`, two partitions may each have a model of the same name."""

    stream: str
    partition: int | None = None


def feature_of(event: SourcedEvent) -> str | None:
    return next(iter(blame(event.explanation)), None)


def labels_of(
    news: IncidentNews,
    scope: Scope,
    seq: int,
    time: float | None,
    feature: str | None,
    worsened_by: int | None,
) -> dict[str, str]:
    """`seq`, `time` and `feature` are those of the record that alerted.

    A trait named `feature` keeps that label, since users' routes have matched on it.
    """
    incident, cluster = news.incident, news.incident.worst.cluster
    own = {
        "type": incident.type,
        "severity": incident.severity,
        "pattern": incident.worst.pattern,
        "feature": feature and printable(feature),
        **({"seq": seq} if cluster is None else {"cluster": cluster}),
        "incident": incident.id,
        "hour": f"{moment(time)[:13]}:00" if time and is_date(time) else None,
        "worsened_by": worsened_by,
    }
    return labelled(scope, incident.model, own) | _trait_labels(news.traits)


def labelled(scope: Scope, model: str, own: Mapping[str, object]) -> dict[str, str]:
    common = {"stream": printable(scope.stream), "model": model, "partition": scope.partition}
    labels = {"alertname": ALERT_NAME, **common, **own}
    return {name: str(value) for name, value in labels.items() if value not in (None, "")}


def title_of(incident: SourcedIncident, scope: Scope) -> str:
    worst = incident.worst
    metric, place = subject_of(scope.stream if incident.model == DEFAULT_MODEL else incident.model)
    what = "no records came" if incident.is_silence else f"{incident.type} outlier"
    what = next(iter(reasons(worst.explanation)), what).removeprefix(_TELEGRAF_FIELDS)
    if metric and feature_of(worst):
        # A metric with one number calls it `value`, which says nothing.
        what = what.removeprefix("value ") if feature_of(worst) == "value" else what
        what = f"{short(metric)} {what}"
    elif metric:
        what = f"{short(metric)}: {what}"
    when = worst.source.position
    if worst.time is not None:
        when = moment(worst.time) + (" UTC" if is_date(worst.time) else "")
    return printable(f"{short(place)}: {short(what, _LONGEST_REASON)} ({when})")


def description_of(incident: SourcedIncident) -> str:
    worst = incident.worst
    if incident.is_silence:
        return printable(f"Its last record was {worst.id} ({worst.source})")
    record = f"Record {worst.id} ({worst.source}), score {worst.score:.3g}"
    record += f": {worst.explanation}" if worst.explanation else ""
    size = counted(max(incident.outliers, 1), "outlier")
    return printable(f"{record}. The incident is {incident.type}, with {size}.")


def _trait_labels(traits: dict[str, str]) -> dict[str, str]:
    """A nested field goes by its last part, as in `zone` for `tags.zone`."""
    labels: dict[str, str] = {}
    for field, value in sorted(traits.items(), key=lambda item: (item[0].count("."), item[0])):
        name = re.sub(r"[^a-z0-9]+", "_", field.rpartition(".")[2].lower()).strip("_")
        name = f"field_{name}" if name in _TAKEN or not name[:1].isalpha() else name
        if len(labels) < MOST_TRAITS:
            labels.setdefault(name[:_LONGEST_NAME], value)
    return labels
