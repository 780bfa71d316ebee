"""Chooses what each chart holds, so that a page stays small. charts.js draws them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_callout import OutlierType

from .._records.errors import printable
from .._records.models.outcome import Emission
from .._records.values.wording import blame, reasons, short
from .history import Floats, History, ModelFacts, Rows
from .incidents import Listed, Summary
from .tables import origin

MOST_MODELS = 100  # Unless more have an incident that is listed.
MOST_FEATURES = 24
# A page's points, and its marks of each type, are shared out among its charts.
POINTS_A_PAGE, POINTS_A_CHART = 400_000, 30_000
MARKS_A_PAGE, MARKS_A_MODEL = 5000, 500
# So many records on either side of an incident's start, peak and end are never left out of the
# charts of its reason. The worst keep all that a click on them shows, in every chart.
CLOSE_UP, WIDE_CLOSE_UP, WORST_INCIDENTS = 60, 300, 5
# Dots show where the bulk lies, for which fewer will do, and they are slow to draw.
_MOST_DOTS = 5000
_LONGEST_REASON = 200
_LARGEST = 1e150  # So that no difference or square overflows in the browser.


class Mark(Struct):
    """An outlier. `row` is its index among the chart's points, and `number` its incident's."""

    row: int
    type: OutlierType
    origin: str
    number: int | None
    reasons: list[str]


class Chart(Struct):
    """A feature, or the score, along the page's axis; or in a map, along another feature.

    `labelled` are the rows that a person has called outliers.
    """

    x: list[float]
    y: list[float]
    low: list[float]
    high: list[float]
    marks: list[Mark]
    labelled: list[int]


class Span(Struct):
    """An incident: its rank, its number in the table, and the charts of its reason's features."""

    rank: int
    number: int
    start: float
    end: float
    severity: str
    charts: list[int]


class ModelCharts(Struct):
    """There is a chart for each of `features`, and then that of the score."""

    name: str
    start: float
    end: float
    incidents: list[Span]
    step: float
    is_series: bool
    is_thinned: bool
    features: list[str]
    charts: list[Chart]
    map: Chart | None


class _Points(NamedTuple):
    """`outliers` are indices among the model's marked outliers, or -1."""

    x: Floats
    y: Floats
    low: Floats
    high: Floats
    outliers: NDArray[np.intp]
    is_labelled: NDArray[np.bool_]


class Charting:
    """The charts of these models. They lie along time, or without it along the input."""

    def __init__(
        self, history: History, summary: Summary, models: Sequence[ModelFacts], *, by_time: bool
    ) -> None:
        self._history = history
        self._summary = summary
        self._by_time = by_time
        charts = sum(min(len(model.features), MOST_FEATURES) + 1 for model in models)
        self._most_points = min(POINTS_A_CHART, POINTS_A_PAGE // max(1, charts))
        self._most_marks = min(MARKS_A_MODEL, MARKS_A_PAGE // max(1, len(models)))

    def of(self, model: ModelFacts, incidents: list[Listed]) -> ModelCharts:
        """`incidents` are the model's, in the order of their ranks."""
        peaks = [one.worst for one in incidents if not one.incident.is_silence]
        outliers = [
            outlier
            for type_ in OutlierType
            for outlier in self._history.strongest(model.name, type_, self._most_marks)
        ]
        features = _most_blamed(model, peaks, outliers)
        spans = [self._span(one, model, features) for one in incidents]
        numbers = {
            part.incident.id: self._summary.numbers[one]
            for one in incidents
            for part in one.parts or [one]
        }
        close_ups = [_close_ups(chart, spans, incidents) for chart in range(len(features) + 1)]
        first_rows = next(self._history.rows(model.name, features))
        step = _series_step(first_rows, self._xs(first_rows))
        is_series = step is not None
        points, pairs = self._read(model, features, outliers, close_ups, is_series=is_series)
        charts = [
            _chart(*each, outliers, numbers) for each in zip(points, [*features, None], strict=True)
        ]
        map_ = None if pairs is None else _chart(pairs, None, outliers, numbers)
        start, end = self._extent(model)
        return ModelCharts(
            name=printable(short(model.name)),
            start=start,
            end=end,
            step=step or (end - start) / model.records,
            is_series=is_series,
            is_thinned=self._share(model, is_series) < 1,
            features=features,
            charts=charts,
            map=map_,
            incidents=spans,
        )

    def _share(self, model: ModelFacts, is_series: bool) -> float:
        """Return the share of the model's records for which a chart has room."""
        most = self._most_points if is_series else min(self._most_points, _MOST_DOTS)
        return most / model.records

    def _read(
        self,
        model: ModelFacts,
        features: list[str],
        outliers: list[Emission],
        close_ups: list[list[int]],
        *,
        is_series: bool,
    ) -> tuple[list[_Points], _Points | None]:
        """Return the points of each chart, and those of the map."""
        parts: defaultdict[int | str, list[_Points]] = defaultdict(list)
        share, most_labelled = self._share(model, is_series), min(self._most_points, _MOST_DOTS)
        for rows in self._history.rows(model.name, features):
            x, marks = self._xs(rows), (_marked(rows, outliers), rows.is_labelled)
            nothing = np.full(len(x), np.nan)
            labelled = rows.is_labelled & _evenly(rows.seqs, most_labelled / max(1, model.labelled))
            sample = _evenly(rows.seqs, share) | labelled
            columns = zip(rows.values.T, rows.low.T, rows.high.T, strict=True)
            for chart, (y, low, high) in enumerate([*columns, (rows.scores, nothing, nothing)]):
                keep = sample
                if is_series:
                    keep = _extremes(y, share) | np.isin(rows.seqs, close_ups[chart]) | labelled
                parts[chart].append(_kept(_Points(x, y, low, high, *marks), keep))
            if len(features) > 1 and not is_series:
                pairs = _Points(rows.values[:, 0], rows.values[:, 1], nothing, nothing, *marks)
                parts["map"].append(_kept(pairs, sample))
        joined = {
            key: _Points(*map(np.concatenate, zip(*points, strict=True)))
            for key, points in parts.items()
        }
        pairs_joined = joined.pop("map", None)
        return list(joined.values()), pairs_joined

    def _xs(self, rows: Rows) -> Floats:
        return rows.times if self._by_time else rows.places.astype(np.float64)

    def _extent(self, model: ModelFacts) -> tuple[float, float]:
        if self._by_time:
            return model.start, model.end
        return model.first_place, model.last_place

    def _span(self, one: Listed, model: ModelFacts, features: list[str]) -> Span:
        incident, places = one.incident, one.news.places
        times = [model.end if time is None else time for time in (incident.start, incident.end)]
        start, end = sorted(times if self._by_time else [places.first, places.last])
        if incident.is_silence and start == end:
            end = max(self._extent(other)[1] for other in self._history.models.values())
        names = blame(incident.worst.explanation)
        charts = [features.index(name) for name in names if name in features]
        fallback = 0 if incident.is_silence else len(features)  # A category has only the score.
        rank, number = self._summary.ranks[one], self._summary.numbers[one]
        return Span(rank, number, start, end, incident.severity, charts or [fallback])


def _most_blamed(model: ModelFacts, peaks: list[Emission], outliers: list[Emission]) -> list[str]:
    """Return the features to draw: those of the worst incidents, then those of most outliers."""
    shares: defaultdict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for rank, peak in enumerate(peaks, 1):
        for name, share in blame(peak.event.explanation).items():
            shares[name][0] += share / rank
    for outlier in outliers:
        for name, share in blame(outlier.event.explanation).items():
            shares[name][1] += share
    return sorted(model.features, key=shares.__getitem__, reverse=True)[:MOST_FEATURES]


def _series_step(rows: Rows, x: Floats) -> float | None:
    """Return None unless a line should join the records, as with a band or a steady step."""
    steps = np.abs(np.diff(x[~np.isnan(x)]))
    step = float(np.median(steps)) if steps.size else 0.0
    is_steady = np.count_nonzero(np.abs(np.abs(np.diff(rows.times)) - step) < step / 5) > len(x) / 2
    return step if step and (is_steady or not np.isnan(rows.low).all()) else None


def _marked(rows: Rows, outliers: list[Emission]) -> NDArray[np.intp]:
    index = {(outlier.event.seq, outlier.place): n for n, outlier in enumerate(outliers)}
    marked = np.full(len(rows.seqs), -1)
    for row in np.flatnonzero(np.isin(rows.seqs, [seq for seq, _ in index])).tolist():
        marked[row] = index.get((int(rows.seqs[row]), int(rows.places[row])), -1)
    return marked


def _evenly(seqs: NDArray[np.int64], share: float) -> NDArray[np.bool_]:
    """Multiples of the golden ratio fill [0, 1) evenly, and keep step with no cycle."""
    return np.asarray(seqs * (5**0.5 - 1) / 2 % 1 < share)


def _extremes(values: Floats, share: float) -> NDArray[np.bool_]:
    """Return the least and the greatest of each stretch, so that a line loses no spike."""
    if share >= 1:
        return np.ones(len(values), bool)
    width = int(np.ceil(2 / share))
    stretches = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    keep = np.zeros(stretches.shape, bool)
    for signed in (stretches, -stretches):
        keep[np.arange(len(keep)), np.where(np.isnan(signed), np.inf, signed).argmin(axis=1)] = True
    return keep.ravel()[: len(values)]


def _close_ups(chart: int, spans: list[Span], incidents: list[Listed]) -> list[int]:
    """Return the seqs that a chart keeps around its model's incidents."""
    seqs: set[int] = set()
    for span, one in zip(spans, incidents, strict=True):
        reach = CLOSE_UP if chart in span.charts else 0
        if span.rank <= WORST_INCIDENTS:
            reach = WIDE_CLOSE_UP
        incident = one.incident
        for seq in incident.id, incident.worst.seq, incident.last:
            seqs.update(range(seq - reach, seq + reach + 1))
    return list(seqs)


def _kept(points: _Points, keep: NDArray[np.bool_]) -> _Points:
    keep = (keep | (points.outliers >= 0)) & ~np.isnan(points.x) & ~np.isnan(points.y)
    return _Points._make(column[keep] for column in points)


def _chart(
    points: _Points, feature: str | None, outliers: list[Emission], numbers: dict[int, int]
) -> Chart:
    """A feature's chart marks the outliers whose reason names it. The others mark all."""
    order = np.argsort(points.x, kind="stable")
    marks = []
    for row, index in enumerate(points.outliers[order].tolist()):
        if index >= 0:
            event = outliers[index].event
            if feature is None or feature in blame(event.explanation):
                why = [printable(short(r, _LONGEST_REASON)) for r in reasons(event.explanation)]
                number = None if event.incident is None else numbers.get(event.incident)
                where = printable(", ".join(origin(event)))
                marks.append(Mark(row, event.type, where, number, why))
    x, y, low, high = (np.clip(column[order], -_LARGEST, _LARGEST) for column in points[:4])
    labelled = np.flatnonzero(points.is_labelled[order]).tolist()
    return Chart(x.tolist(), y.tolist(), *_rounded_band(low, high), marks, labelled)


def _rounded_band(low: Floats, high: Floats) -> tuple[list[float], list[float]]:
    """A band's last digits say nothing, and would take half of the page."""
    widths = (high - low)[high > low]
    if not widths.size:
        return ([], []) if np.isnan(low).all() else (low.tolist(), high.tolist())
    decimals = int(np.clip(2 - np.floor(np.log10(np.quantile(widths, 0.1))), -15, 15))
    return low.round(decimals).tolist(), high.round(decimals).tolist()
