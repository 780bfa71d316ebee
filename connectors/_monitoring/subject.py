"""A model's name as a person would say it."""

import re
from typing import NamedTuple

from .._records.models.labels import metric_and_labels

# Labels whose value says by itself where something runs, the most telling first.
_PLACES = ("host", "hostname", "host.name", "pod", "node", "instance", "service", "service.name")


class Subject(NamedTuple):
    """`metric` is empty unless the name has labels too."""

    metric: str
    place: str


def subject_of(model: str) -> Subject:
    """Split `cpu,host=web1,zone=b` into `cpu` and `web1 (zone b)`. Other names stay whole."""
    metric, labels = metric_and_labels(model)
    if not labels:
        return Subject("", metric)
    labels = {re.sub(r"^(tags|labels)\.", "", name): value for name, value in labels.items()}
    metric = "" if metric in labels else metric  # As in `host,host=web1`.
    lead = next((labels.pop(name) for name in _PLACES if labels.get(name)), "")
    others = ", ".join(f"{name} {value}" for name, value in labels.items())
    return Subject(metric, f"{lead} ({others})" if lead and others else lead or others)
