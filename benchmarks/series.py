"""Alerts on time series, beside Random Cut Forest: python -m benchmarks.series DATA"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.metrics import average_precision_score

from stream_callout import Annotator

from . import rivals
from .data import FRESH_SEED, Floats, Options, files_in, print_table, run

OURS, FOREST = "stream-callout", "Random Cut Forest"
NAB = "NAB, standard profile"
FOLDERS = {
    "Cloud services": "cloud",
    "Web KPIs": "kpi",
    "Servers, 19 metrics": "servers",
    "Machines, 38 metrics": "machines",
    "Services, 19 metrics": "services",
}
DAY, WEEK = 86_400, 7 * 86_400
# Marked records this close are one incident, and an alert this early or late still counts for it.
JOINED, EARLY, LATE = 8, 2, 4
UNSCORED, FREE_ALERTS, UNRANKED = 128, 3, 256
FAULTS = 4  # that are planted in a series
# How many metrics a fault moves, and its course as shares of its size.
FAULT_KINDS = {
    "Three metrics rise for 12 records": (3, np.ones(12)),
    "One metric does": (1, np.ones(12)),
    "Three climb for 48 records": (3, np.linspace(0, 1, 48)),
    "Three flap for 12 records": (3, np.resize([1.0, 0.0], 12)),
}
# The forest gives only scores. It gets the threshold, and the calm that ends an incident, that
# do best on a collection's labels.
THRESHOLDS, COOLDOWNS = np.geomspace(0.8, 8, 60), (8, 32, 128)


class Series(NamedTuple):
    """Alerts are scored from the row `start` on."""

    rows: Floats
    times: Floats
    start: int
    incidents: Sequence[range] = ()
    labels: Floats | None = None


class Result(NamedTuple):
    figure: float
    found: int
    false: int


Alerts = list[int]
Scoring = Callable[[list[Series], list[Alerts]], Result]


def labelled(options: Options) -> None:
    def rows(name: str) -> Iterator[list[object]]:
        collection, scoring = _collection(options.data, name)
        scores, alerts = zip(*map(_ours, collection), strict=True)
        results = {OURS: (scoring(collection, list(alerts)), scores)}
        if not options.ours_only:
            result, _, scores = _best_forest(options.data, name)
            results[FOREST] = result, scores
        incidents = sum(len(series.incidents) for series in collection)
        for detector, ((figure, found, false), scores) in results.items():
            precision = "" if name == NAB else _mean_precision(collection, scores)
            yield [name, detector, f"{figure:#.3g}", f"{found} of {incidents}", false, precision]

    print_table(
        ["Collection", "Detector", "Figure", "Incidents found", "False alerts", "AP of the score"],
        (row for name in (*FOLDERS, NAB) for row in rows(name)),
    )


def planted(options: Options) -> None:
    """Faults in the parts of real series of many metrics that have no labels."""

    def rows(kind: str) -> Iterator[list[object]]:
        counts: dict[str, Floats] = defaultdict(lambda: np.zeros(3, int))
        for name in (name for name in FOLDERS if "metrics" in name):
            rng, collection = np.random.default_rng(FRESH_SEED), _collection(options.data, name)[0]
            faulty = [_with_faults(series, rng, *FAULT_KINDS[kind]) for series in collection]
            for detector, alerts_of in _detectors(options, name).items():
                _, found, others = _incident_f1(faulty, list(map(alerts_of, faulty)))
                counts[detector] += found, FAULTS * len(faulty), others
        for detector, (found, faults, others) in counts.items():
            yield [kind, detector, f"{found} of {faults}", others]

    print_table(
        ["Planted fault", "Detector", "Found", "Other alerts"],
        (row for kind in FAULT_KINDS for row in rows(kind)),
    )


def _with_faults(series: Series, rng: np.random.Generator, count: int, course: Floats) -> Series:
    """Each fault moves metrics that vary, by three to ten of their standard deviations."""
    rows, length = series.rows[: series.start].copy(), series.start // (2 * FAULTS)
    deviations, faults = rows.std(axis=0), []
    for part in range(FAULTS, 2 * FAULTS):
        first = part * length + rng.integers(length // 2)
        metrics = rng.choice(deviations.nonzero()[0], count, replace=False)
        sizes = rng.uniform(3, 10) * deviations[metrics]
        rows[first : first + len(course), metrics] += np.outer(course, sizes)
        faults.append(range(first, first + len(course) + LATE))
    return Series(rows, series.times[: len(rows)], FAULTS * length, faults)


def calm(options: Options) -> None:
    """Twelve weeks at five minutes in which nothing happens. The first two are not counted."""
    rng, times = np.random.default_rng(FRESH_SEED), np.arange(0.0, 12 * WEEK, 300)
    n, daily = len(times), 60 + 45 * np.sin(2 * np.pi * times / DAY - np.pi / 2)
    weekly = np.where(times % WEEK < 5 * DAY, daily, 12 + daily / 5)
    streams = {
        "White noise": rng.normal(size=n),
        "A gauge that wanders": lfilter([1], [1, -0.97], rng.normal(size=n)),
        "A random walk": rng.normal(size=n).cumsum(),
        "A daily cycle": rng.normal(daily, 2),
        "A weekly cycle that grows": weekly * (1 + times / times[-1]) * rng.normal(1, 0.04, n),
        "Small counts on a daily cycle": rng.poisson(daily / 8),
        "Log-normal latency": rng.lognormal(4, 0.5, n),
        "Heavy tails (Student's t, 3 degrees)": rng.standard_t(3, n),
        "Ten metrics on a daily cycle": rng.normal(daily, daily / 12, (10, n)).T,
    }

    def row(name: str, values: Floats) -> list[str]:
        series = Series(values.reshape(n, -1).astype(float), times, start=n // 6)
        like = "Cloud services" if series.rows.shape[1] == 1 else "Servers, 19 metrics"
        detectors = _detectors(options, like).values()
        return [name, *(f"{len(alerts_of(series)) / 10:.1f}" for alerts_of in detectors)]

    header = ["False alerts a week", *_detectors(options, NAB)]
    print_table(header, map(row, streams, streams.values()))


def _detectors(options: Options, like: str) -> dict[str, Callable[[Series], Alerts]]:
    """The forest keeps the rule that did best on the collection `like`."""

    def forest(series: Series) -> Alerts:
        _, rule, _ = _best_forest(options.data, like)
        return _crossings(_forest_scores(series), series.start, *rule)

    return options.entrants({OURS: lambda series: _ours(series)[1]}, {FOREST: forest})


def read_marked(path: Path) -> Series:
    """A series with a label a row: 1 in an incident, and -1 where nobody looked."""
    archive = np.load(path)
    rows = archive["X"].reshape(len(archive["y"]), -1)
    kept = ~np.isnan(rows).all(axis=1)
    rows, times, labels = (a[kept].astype(float) for a in (rows, archive["t"], archive["y"]))
    start, incidents = max(UNSCORED, np.count_nonzero(labels < 0)), []
    for row in np.flatnonzero(labels == 1).tolist():
        continues = incidents and row - incidents[-1][1] <= JOINED
        incidents.append((incidents.pop()[0] if continues else row, row))
    spans = [range(first - EARLY, last + LATE + 1) for first, last in incidents if last >= start]
    return Series(rows, times, start, spans, labels)


def _read_nab(folder: Path) -> list[Series]:
    def read(name: str, spans: list[list[str]]) -> Series:
        table = pd.read_csv(folder / name)
        times = np.array(table["timestamp"], "datetime64[s]")
        bounds = times.searchsorted(np.array(spans, "datetime64[s]").reshape(-1, 2)).tolist()
        probation = min(750, int(0.15 * len(table)))
        windows = [range(first, last + 1) for first, last in bounds]
        return Series(table[["value"]].to_numpy(float), times.astype(float), probation, windows)

    [index] = files_in(folder, "windows.json")
    return [read(name, spans) for name, spans in json.loads(index.read_text()).items()]


@cache
def _collection(data: Path, name: str) -> tuple[list[Series], Scoring]:
    if name == NAB:
        return _read_nab(data / "nab"), _nab_score
    return list(map(read_marked, files_in(data / FOLDERS[name], "*.npz"))), _incident_f1


def _ours(series: Series) -> tuple[Floats, Alerts]:
    result = Annotator().insert_many(series.rows, times=series.times)
    alerts = {event.at for event in result.events if event.alert and event.at >= series.start}
    return result.scores, sorted(alerts)


def _mean_precision(collection: list[Series], scores: Sequence[Floats]) -> float:
    """Over the series that have an incident."""
    precisions = []
    for series, own in zip(collection, scores, strict=True):
        first = max(series.start, UNRANKED)
        if series.labels is not None and (series.labels[first:] == 1).any():
            precisions.append(average_precision_score(series.labels[first:] == 1, own[first:]))
    return float(np.mean(precisions))


def _forest_scores(series: Series) -> Floats:
    return np.array(rivals.SHINGLED_FOREST(series.rows)())


def _crossings(scores: Floats, start: int, threshold: float, cooldown: int) -> Alerts:
    above = start + np.flatnonzero(scores[start:] > threshold)
    return list(above[np.diff(above, prepend=-np.inf) > cooldown].tolist())


@cache
def _best_forest(data: Path, name: str) -> tuple[Result, tuple[float, int], list[Floats]]:
    collection, scoring = _collection(data, name)
    scored = [(_forest_scores(series), series.start) for series in collection]
    rules = [(threshold, cooldown) for threshold in THRESHOLDS for cooldown in COOLDOWNS]
    best = max((scoring(collection, [_crossings(*s, *r) for s in scored]), r) for r in rules)
    return *best, [scores for scores, _ in scored]


def _split(series: Series, alerts: Alerts) -> tuple[list[Alerts], Alerts]:
    """The alerts within each incident, and the false ones."""
    within = [[at for at in alerts if at in incident] for incident in series.incidents]
    return within, sorted(set(alerts).difference(*within))


def _incident_f1(collection: list[Series], alerts: list[Alerts]) -> Result:
    splits = list(map(_split, collection, alerts))
    counts = np.array([len(told) for within, _ in splits for told in within])
    found, false = np.count_nonzero(counts), sum(len(stray) for _, stray in splits)
    needless = false + np.maximum(counts - FREE_ALERTS, 0).sum()
    return Result(2 * found / (len(counts) + found + needless), found, false)


def _nab_score(collection: list[Series], alerts: list[Alerts]) -> Result:
    """The standard profile (Lavin and Ahmad, 2015): 0 for no alerts, and 100 for perfect ones."""
    earned, found, false = 0.0, 0, 0
    for series, told in zip(collection, alerts, strict=True):
        within, stray = _split(series, told)
        for window, inside in zip(series.incidents, within, strict=True):
            if inside:
                earned += 1 + np.tanh(2.5 * (window.stop - inside[0]) / len(window)) / np.tanh(2.5)
        for at in stray:
            earlier = [window for window in series.incidents if window.stop <= at]
            lateness = (at - earlier[-1][-1]) / (len(earlier[-1]) - 1) if earlier else np.inf
            earned -= 0.11 * np.tanh(2.5 * lateness)
        found, false = found + sum(map(bool, within)), false + len(stray)
    return Result(50 * earned / sum(len(series.incidents) for series in collection), found, false)


if __name__ == "__main__":
    run(__doc__, labelled, planted, calm)
