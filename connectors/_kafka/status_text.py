"""A group's status, for a person."""

import json
import math
from collections.abc import Iterator

from stream_callout._wording import readable

from .._monitoring.content import Scope, title_of
from .._records.errors import printable
from .._records.models.events import SourcedIncident
from .._records.values.wording import counted, duration, is_date, moment
from .status import ModelStatus, PartitionStatus, Status

_MOST_MODELS = 20  # More would push the incidents off the screen.
_as_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode  # It keeps `inf`.


def status_text(status: Status) -> str:
    ages = [one.age for one in status.partitions if one.age is not None]
    as_of = f"in snapshots up to {duration(max(ages))} old" if ages else "but nothing is saved yet"
    lines = [f"{counted(len(status.incidents), 'open incident')}, {as_of}"]
    for incident in status.incidents:
        lines += _incident(incident, status.group)
    lines += ["", counted(len(status.models), "model")]
    for model in status.models[:_MOST_MODELS]:
        lines += _model(model)
    if len(status.models) > _MOST_MODELS:
        lines.append(f"  and {len(status.models) - _MOST_MODELS:,} more; see --json")
    lines += ["", "Snapshots", *map(_partition, status.partitions)]
    return "\n".join(map(printable, lines))


def _incident(incident: SourcedIncident, group: str) -> list[str]:
    facts = (
        ["silent"]
        if incident.is_silence
        else [incident.type, counted(incident.outliers, "outlier")]
    )
    if incident.start is not None:
        facts.append(f"since {moment(incident.start)}{' UTC' if is_date(incident.start) else ''}")
    facts.append(f"incident {incident.id} of model {incident.model}")
    title = title_of(incident, Scope(group))
    return [f"  {incident.severity:<10}{title}", f"{'':<12}{', '.join(facts)}"]


def _model(model: ModelStatus) -> Iterator[str]:
    facts = [f"learned {counted(model.records, 'record')}"]
    facts += [f"a series with a step of {duration(model.step)}"] if model.step else []
    facts += ["still warming up"] if model.is_warming_up else []
    facts += ["retired"] if model.is_retired else []
    yield f"  {model.model}: {', '.join(facts)}"
    if model.rules is None:
        return
    rules = (f"{n.replace('_', '-')} {_as_json(v)}" for n, v in model.rules.items())
    rows = {
        "from": f"{model.topic} partition {model.partition}",
        "features": ", ".join(model.features or ()),
        "categories": ", ".join(model.categories or ()),
        "always": ", ".join(f"{name} {value}" for name, value in (model.traits or {}).items()),
        "rules": ", ".join(rules) or "the defaults",
        "picked by": ", ".join(model.picked_by or ()),
    }
    yield from (f"    {name:<12}{text}" for name, text in rows.items() if text)
    for feature, (low, high) in (model.normally or {}).items():
        yield f"    {'normally':<12}{feature} {readable(low)} to {readable(high)}"
    for feature, band in (model.expects or {}).items():
        said = {name: "unknown" if math.isnan(x) else readable(x) for name, x in band.items()}
        numbers = "{expected} ({low} to {high}); the latest was {value}".format_map(said)
        yield f"    {'expects':<12}{feature} {numbers}"


def _partition(one: PartitionStatus) -> str:
    facts = ["not saved yet" if one.age is None else f"saved {duration(one.age)} ago"]
    facts += [f"{counted(one.unsaved, 'later record')} not shown"] if one.unsaved else []
    facts += [] if one.commit_age is None else [f"last commit {duration(one.commit_age)} ago"]
    return f"  {one.topic} partition {one.partition}: {', '.join(facts)}"
