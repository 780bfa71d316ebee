"""The report's charts: the score over time, and maps of the records."""

from collections import defaultdict

import numpy as np

from .axes import LARGEST, Axis, Floats, round_values, time_ticks
from .findings import Cluster, Outlier
from .markup import Markup, tag
from .plot import Plot
from .records import MAX_COLUMNS, Records
from .timeline import Timeline
from .wording import number, short

_WIDE, _HALF = 1080, 530
_LONGEST_TITLE = 40
_NAMED_CLUSTERS = 8


def score_chart(timeline: Timeline, outliers: list[Outlier]) -> Markup:
    used = timeline.used
    places = used.astype(np.float64) * timeline.width + (timeline.width - 1) / 2
    peaks, means = timeline.peaks[used], timeline.totals[used] / timeline.counts[used]
    scores = [min(outlier.event.score, LARGEST) for outlier in outliers]
    plot = Plot(_order_axis(timeline), _score_axis(max(peaks.max(), *scores, 1)), _WIDE, 320)
    plot.area(places, peaks, "peak")
    plot.line(places, means, "mean")
    plot.marks([outlier.place for outlier in outliers], scores, outliers)
    caption = "Each record's score."
    if timeline.width > 1:
        caption = (
            f"Scores, up to {timeline.width:,} records at a time: "
            "the line is their mean, and the shade reaches their highest."
        )
    return _figure(plot, caption)


def maps(
    records: Records, timeline: Timeline, outliers: list[Outlier], clusters: list[Cluster]
) -> list[Markup]:
    """One feature against time; two against each other; or more from two points of view."""
    outliers = [outlier for outlier in outliers if outlier.record]
    sampled = records.sample.items
    shown = [*sampled.values(), *(outlier.record for outlier in outliers)]
    values = _filled([record.values for record in shown if record])
    normal = len(sampled)
    bulk = values[: normal or None]
    row_of = {outlier.place: row for row, outlier in enumerate(outliers, normal)}

    def feature(index: int) -> tuple[Axis, Floats]:
        title = short(records.columns[index], _LONGEST_TITLE)
        return Axis.around(title, bulk[:, index], values[:, index]), values[:, index]

    def draw(x: tuple[Axis, Floats], y: tuple[Axis, Floats], width: int, caption: str) -> Markup:
        (across, xs), (up, ys) = x, y
        plot = Plot(across, up, width, 440)
        plot.dots(xs[:normal], ys[:normal])
        plot.marks(xs[normal:], ys[normal:], outliers)
        for cluster in clusters[:_NAMED_CLUSTERS]:
            if (row := row_of.get(cluster.strongest.place)) is not None:
                plot.ring(xs[row], ys[row], cluster.name)
        return _figure(plot, caption)

    if len(records.columns) == 1:
        places = np.array([*sampled, *(outlier.place for outlier in outliers)], dtype=np.float64)
        order = _order_axis(timeline), places
        return [draw(order, feature(0), _WIDE, "The one feature, in the order of the input.")]
    if len(records.columns) == 2:
        return [draw(feature(0), feature(1), _WIDE, "The records, by their two features.")]
    first, second = (
        (Axis(f"{name} component", along.min(), along.max(), own_ticks=[]), along)
        for name, along in zip(
            ["first", "second"], _principal_components(values, bulk).T, strict=True
        )
    )
    x, y = _most_telling(records.columns, outliers)
    which = "The first" if len(records.columns) == MAX_COLUMNS else "All"
    return [
        draw(first, second, _HALF, f"{which} {len(records.columns)} features, flattened to two."),
        draw(feature(x), feature(y), _HALF, "The two features that explain the most outliers."),
    ]


def _figure(plot: Plot, caption: str) -> Markup:
    return tag("figure", plot.svg(caption), tag("figcaption", caption))


def _order_axis(timeline: Timeline) -> Axis:
    """The order of the input, labelled with times if the input is in their order."""
    starts = timeline.used * timeline.width
    low, high = int(starts[0]), int(starts[-1]) + timeline.width - 1
    times = timeline.earliest[timeline.used]
    timed = ~np.isnan(times)
    if timed.any() and (np.diff(times[timed]) >= 0).all():
        ticks = time_ticks(starts[timed].astype(np.float64), times[timed])
        if len(ticks) > 1:
            return Axis("time", low, high, own_ticks=ticks)
    ticks = [(place, number(place)) for place in round_values(low, high, least_step=1)]
    return Axis("place in the input", low, high, own_ticks=ticks)


def _score_axis(highest: float) -> Axis:
    if highest <= 10:
        return Axis("score", 0, highest)
    factors = (1, 3) if highest < 1e4 else (1,)
    values = [0, *(factor * 10.0**power for power in range(100) for factor in factors)]
    ticks = [(value, number(value)) for value in values if value <= highest]
    return Axis("score", 0, highest, reach=1, own_ticks=ticks)


def _filled(rows: list[Floats]) -> Floats:
    """The rows as a matrix, with each missing value at its column's median."""
    values = np.clip(rows, -LARGEST, LARGEST)
    for column in values.T:
        missing = np.isnan(column)
        column[missing] = 0 if missing.all() else np.median(column[~missing])
    return values


def _principal_components(values: Floats, bulk: Floats) -> Floats:
    """Features are scaled by the bulk and far values drawn in, so that no one of them rules."""
    low, centre, high = np.quantile(bulk, [0.01, 0.5, 0.99], axis=0)
    spread = np.where(high > low, high - low, np.ptp(values, axis=0) / 4)
    scaled = np.arcsinh(2 * (values - centre) / np.maximum(spread, 1 / LARGEST))
    scaled -= scaled.mean(axis=0)
    _, directions = np.linalg.eigh(scaled.T @ scaled)
    return np.asarray(scaled @ directions[:, [-1, -2]])


def _most_telling(columns: tuple[str, ...], outliers: list[Outlier]) -> list[int]:
    shares: defaultdict[str | int, float] = defaultdict(float)
    for outlier in outliers:
        if explanation := outlier.event.explanation:
            for difference in explanation.features:
                shares[difference.feature] += difference.share
    return sorted(range(len(columns)), key=lambda index: -shares[columns[index]])[:2]
