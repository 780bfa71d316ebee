"""Alerts on time series, beside Random Cut Forest: python -m benchmarks.series DATA"""

import json
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from stream_callout import Annotator

from . import rivals
from .data import FRESH_SEED, Floats, Options, files_in, print_table, run

FOREST = "Random Cut Forest"
DAY, WEEK = 86_400, 7 * 86_400
# Marked records this close are one incident, and an alert this early or late still counts for it.
JOINED, EARLY, LATE = 8, 2, 4
UNSCORED, FREE_ALERTS = 128, 3
# The forest gives only scores. It gets the threshold, and the calm that ends an incident, that
# do best on a collection's labels.
THRESHOLDS, COOLDOWNS = np.geomspace(0.8, 8, 60), (8, 32, 128)


class Series(NamedTuple):
    """Alerts are scored from the row `start` on."""

    rows: Floats
    times: Floats
    start: int
    incidents: Sequence[range] = ()


class Result(NamedTuple):
    figure: float
    found: int
    false: int


Alerts = list[int]
Scoring = Callable[[list[Series], list[Alerts]], Result]


def labelled(options: Options) -> None:
    def rows(name: str) -> list[list[object]]:
        collection, scoring = _collections(options.data)[name]
        results = {"stream-callout": scoring(collection, list(map(_our_alerts, collection)))}
        if not options.ours_only:
            results[FOREST], _ = _best_forest(options.data, name)
        incidents = sum(len(series.incidents) for series in collection)
        return [
            [name, detector, f"{figure:#.3g}", f"{found} of {incidents}", false]
            for detector, (figure, found, false) in results.items()
        ]

    print_table(
        ["Collection and measure", "Detector", "Figure", "Incidents found", "False alerts"],
        (row for name in _collections(options.data) for row in rows(name)),
    )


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

    def forest(series: Series) -> Alerts:
        _, one_metric, many = _collections(options.data)
        _, rule = _best_forest(options.data, one_metric if series.rows.shape[1] == 1 else many)
        return _crossings(_forest_scores(series), series.start, *rule)

    detectors = options.entrants({"stream-callout": _our_alerts}, {FOREST: forest})

    def row(name: str, values: Floats) -> list[str]:
        series = Series(values.reshape(n, -1).astype(float), times, start=n // 6)
        return [name, *(f"{len(alerts(series)) / 10:.1f}" for alerts in detectors.values())]

    print_table(["False alerts a week", *detectors], map(row, streams, streams.values()))


def read_marked(path: Path) -> Series:
    """A series with a label a row: 1 in an incident, and -1 where nobody looked."""
    archive = np.load(path)
    kept = ~np.isnan(archive["X"]).all(axis=1)
    rows, times, labels = (archive[key][kept].astype(float) for key in "Xty")
    start, incidents = max(UNSCORED, np.count_nonzero(labels < 0)), []
    for row in np.flatnonzero(labels == 1).tolist():
        continues = incidents and row - incidents[-1][1] <= JOINED
        incidents.append((incidents.pop()[0] if continues else row, row))
    spans = [range(first - EARLY, last + LATE + 1) for first, last in incidents if last >= start]
    return Series(rows, times, start, spans)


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
def _collections(data: Path) -> dict[str, tuple[list[Series], Scoring]]:
    cloud, servers = (
        list(map(read_marked, files_in(data / name, "*.npz"))) for name in ("cloud", "servers")
    )
    return {
        "NAB, standard profile": (_read_nab(data / "nab"), _nab_score),
        "Cloud services, incident F1": (cloud, _incident_f1),
        "Servers, incident F1": (servers, _incident_f1),
    }


def _our_alerts(series: Series) -> Alerts:
    events = Annotator().insert_many(series.rows, times=series.times).events
    return sorted({event.at for event in events if event.alert and event.at >= series.start})


def _forest_scores(series: Series) -> Floats:
    return np.array(rivals.SHINGLED_FOREST(series.rows)())


def _crossings(scores: Floats, start: int, threshold: float, cooldown: int) -> Alerts:
    above = start + np.flatnonzero(scores[start:] > threshold)
    return list(above[np.diff(above, prepend=-np.inf) > cooldown].tolist())


@cache
def _best_forest(data: Path, name: str) -> tuple[Result, tuple[float, int]]:
    collection, scoring = _collections(data)[name]
    scored = [(_forest_scores(series), series.start) for series in collection]
    rules = [(threshold, cooldown) for threshold in THRESHOLDS for cooldown in COOLDOWNS]
    return max((scoring(collection, [_crossings(*s, *r) for s in scored]), r) for r in rules)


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
    run(__doc__, labelled, calm)
