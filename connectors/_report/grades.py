"""How a run did against labels, and the table that a person is shown of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from msgspec import Struct

from stream_callout._wording import readable

from .._records.values.wording import counted, duration


class Grade(Struct, frozen=True):
    """Only records with a label count. None is for what the labels or the times cannot show.

    `delay` is the median over the incidents that were found, in seconds.
    """

    sensitivity: float
    labelled: int
    outliers: int
    raised: int
    precision: float | None
    recall: float | None
    f1: float | None
    average_precision: float | None
    incidents: int | None
    incidents_found: int | None
    delay: float | None
    false_alerts: int
    false_alerts_a_week: float | None


class GradeTable(NamedTuple):
    """`own` is the row of the sensitivity that the run's files are for."""

    caption: str
    headings: list[str]
    rows: list[list[str]]
    own: int


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "sensitivity": ("Sensitivity", "{:g}".format),
    "raised": ("Raised", "{:,}".format),
    "precision": ("Precision", "{:.2f}".format),
    "recall": ("Recall", "{:.2f}".format),
    "f1": ("F1", "{:.2f}".format),
    "average_precision": ("AP", "{:.2f}".format),
    "incidents_found": ("Incidents found", "{:,}".format),
    "delay": ("Delay", duration),
    "false_alerts": ("False alerts", "{:,}".format),
    "false_alerts_a_week": ("A week", lambda rate: readable(rate, 2)),
}


def grade_table(grades: Sequence[Grade], sensitivity: float, unit: str) -> GradeTable:
    """A column without a figure is left out."""
    own = [grade.sensitivity for grade in grades].index(sensitivity)
    names = [name for name in _COLUMNS if any(getattr(one, name) is not None for one in grades)]
    rows = [
        [
            "-" if (value := getattr(one, name)) is None else _COLUMNS[name][1](value)
            for name in names
        ]
        for one in grades
    ]
    grade = grades[own]
    share = readable(100 * grade.outliers / grade.labelled, 2)
    caption = counted(grade.labelled, f"labelled {unit}")
    caption += f": {counted(grade.outliers, 'outlier')} ({share}%)"
    if grade.incidents:
        caption += f" in {counted(grade.incidents, 'incident')}"
    return GradeTable(caption, [_COLUMNS[name][0] for name in names], rows, own)
