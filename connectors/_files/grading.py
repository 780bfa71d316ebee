"""Sets a run's verdicts, scores and alerts against the labels of its records."""

from array import array
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_callout import Action

from .._records.models.outcome import Outcome
from .._records.tables.table import Table
from .._records.values.wording import is_date
from .._report.grades import Grade
from .labels import NORMAL, OUTLIER, UNKNOWN

Floats = NDArray[np.float64]
_Key = tuple[int, int]  # A record's seq and place. A model that is replaced repeats its seqs.

# People label a fault loosely, so these are in records.
_ONE_INCIDENT = 8  # Labelled outliers at most so far apart are one incident.
_EARLY, _LATE = 2, 4  # An alert may come so much before it, or after it.
_WEEK = 7 * 86_400


class _Judged(NamedTuple):
    """One model's records. `alerts` has the row that each is about, and that at which it came."""

    labels: Floats
    times: Floats
    scores: Floats
    is_raised: NDArray[np.bool_]
    alerts: NDArray[np.intp]


class _Account:
    """All that is kept of one model."""

    def __init__(self) -> None:
        self.rows = array("d")  # Each record's seq, place, label, time and score in turn.
        self.verdicts: dict[_Key, tuple[bool, float]] = {}
        self.alerts: list[tuple[_Key, int]] = []  # Each with how many records later it came.

    def judged(self) -> _Judged:
        seqs, places, labels, times, scores = np.array(self.rows).reshape(-1, 5).T
        keys = [*self.verdicts, *(key for key, _ in self.alerts)]
        named = np.flatnonzero(np.isin(seqs, [seq for seq, _ in keys])).tolist()
        rows = {(int(seqs[row]), int(places[row])): row for row in named}
        is_raised = np.zeros(len(seqs), bool)
        for key in self.verdicts.keys() & rows.keys():
            is_raised[rows[key]], scores[rows[key]] = self.verdicts[key]
        alerts = [(rows[key], rows[key] + later) for key, later in self.alerts if key in rows]
        at = np.array(alerts, np.intp).reshape(-1, 2).clip(max=len(seqs) - 1)
        return _Judged(labels, times, scores, is_raised, at)


class Grading:
    """A record has its last verdict and score, as in `--output`."""

    def __init__(self, labels_of: Callable[[Table], list[int]]) -> None:
        self._labels_of = labels_of
        self._accounts: defaultdict[str, _Account] = defaultdict(_Account)

    def add(self, outcome: Outcome) -> None:
        for part in outcome.scored:
            table = part.table
            seqs = part.first_seq + np.arange(len(table))
            columns = seqs, table.places, self._labels_of(table), table.times, part.scores
            self._accounts[part.model].rows.frombytes(np.column_stack(columns).tobytes())
        for event, place, _ in outcome.emissions:
            account, key = self._accounts[event.model], (event.seq, place)
            if event.alert:
                account.alerts.append((key, event.at - event.seq))
            if event.pattern != "silent" and event.action is not Action.ABSORBED:
                account.verdicts[key] = event.action is not Action.CLEARED, event.score

    def grade(self, sensitivity: float, *, is_series: bool) -> Grade:
        models = [account.judged() for account in self._accounts.values() or [_Account()]]
        labels, _, scores, is_raised, _ = map(np.concatenate, zip(*models, strict=True))
        is_known, is_outlier = labels != UNKNOWN, labels == OUTLIER
        known, outliers = int(is_known.sum()), int(is_outlier.sum())
        raised, hits = int(is_raised[is_known].sum()), int(is_raised[is_outlier].sum())
        has_both = 0 < outliers < known
        found = [_match(model, is_series=is_series) for model in models]
        delays = np.array([delay for own, _ in found for delay in own if delay is not None])
        false_alerts = sum(false for _, false in found)
        timed, weeks = delays[~np.isnan(delays)], _labelled_seconds(models) / _WEEK
        return Grade(
            sensitivity=sensitivity,
            labelled=known,
            outliers=outliers,
            raised=raised,
            precision=hits / max(raised, 1) if has_both else None,
            recall=hits / outliers if outliers else None,
            f1=2 * hits / (raised + outliers) if has_both else None,
            average_precision=(
                _average_precision(is_outlier[is_known], scores[is_known]) if has_both else None
            ),
            incidents=sum(len(own) for own, _ in found) if is_series else None,
            incidents_found=len(delays) if is_series else None,
            delay=float(np.median(timed)) if timed.size else None,
            false_alerts=false_alerts,
            false_alerts_a_week=false_alerts / weeks if weeks else None,
        )


def _average_precision(is_outlier: NDArray[np.bool_], scores: Floats) -> float:
    """The mean, over the outliers, of their share among the records that score at least as high."""
    own, every = np.sort(scores[is_outlier]), np.sort(scores)
    hits, above = (len(each) - np.searchsorted(each, own) for each in (own, every))
    return float(np.mean(hits / above))


def _runs(rows: NDArray[np.intp], most_apart: int) -> list[tuple[int, int]]:
    """Return the first and the last row of each."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > most_apart) + 1)
    return [(run[0], run[-1]) for run in runs if run.size]


def _match(model: _Judged, *, is_series: bool) -> tuple[list[float | None], int]:
    """Return each labelled incident's delay, or None if it was missed, and the false alerts."""
    about, came = model.alerts.T
    is_false = model.labels[about] == NORMAL
    delays: list[float | None] = []
    labelled = np.flatnonzero(model.labels == OUTLIER)
    for first, last in _runs(labelled, _ONE_INCIDENT) if is_series else ():
        is_own = (first - _EARLY <= about) & (about <= last + _LATE)
        is_false &= ~is_own
        waits = np.maximum(model.times[came[is_own]] - model.times[first], 0)
        delays.append(float(waits.min()) if waits.size else None)
    return delays, int(is_false.sum())


def _labelled_seconds(models: list[_Judged]) -> float:
    """The time in which any model had labels. Alerts of all of them go to the same people."""
    stretches = [
        (float(np.fmin.reduce(times)), float(np.fmax.reduce(times)))
        for model in models
        for first, last in _runs(np.flatnonzero(model.labels != UNKNOWN), _ONE_INCIDENT)
        for times in [model.times[first : last + 1]]
    ]
    total, reached = 0.0, -np.inf
    for start, end in sorted(each for each in stretches if all(map(is_date, each))):
        total += max(0, end - max(start, reached))
        reached = max(reached, end)
    return total
