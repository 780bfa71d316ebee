"""Accuracy at the defaults, beside the paper and other detectors: python -m benchmarks.accuracy"""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import average_precision_score, f1_score, roc_auc_score
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors

from stream_callout import Action, Annotator, OutlierType, rank
from stream_callout._synthetic import COLLECTIVE, GLOBAL, INLIER, LOCAL, gaussian_testbed

from . import rivals
from .data import Floats, Labelled, Series, print_table, read_series, read_sets, run
from .realistic import realistic_testbed

LABELS = {OutlierType.LOCAL: LOCAL, OutlierType.GLOBAL: GLOBAL, OutlierType.COLLECTIVE: COLLECTIVE}
STREAM_LENGTH = 10_000
SETTLED = 256
# The rule's constants were chosen with other seeds than this.
FRESH_SEED = 31_415

# The paper's tables: AUROC and average precision on Testbed 1, and each type's average precision
# on the sets of Testbeds 2 and 3 that have all types.
PAPER_OVERALL = (0.805, 0.335)
PAPER_BY_TYPE = {
    "Glass_A": (0.144, 1.0, 1.0),
    "S1_A": (0.276, 1.0, 0.412),
    "S2_A": (0.302, 1.0, 0.967),
    "Waveform_A": (0.298, 1.0, 1.0),
    "skin_A": (0.273, 0.979, 0.746),
    "smtp_A": (0.229, 0.991, 0.391),
}


def overall(folder: Path) -> None:
    def ours(passes: int) -> Callable[[Floats], Floats]:
        return lambda rows: _places(rank(rows, scale=False, max_iterations=passes).overall)

    methods: dict[str, Callable[[Floats], Floats]] = {
        "`rank`": ours(10),
        "`rank`, no refinement": ours(1),
        "kNN (k = 10)": lambda rows: NearestNeighbors().fit(rows).kneighbors(None, 10)[0][:, -1],
        "LOF (k = 20)": lambda rows: -LocalOutlierFactor().fit(rows).negative_outlier_factor_,
    }
    sets = read_sets(folder / "detection")
    rows = [
        [name, *_mean_quality((s.labels, method(s.rows)) for s in sets)]
        for name, method in methods.items()
    ]
    print_table(["Overall ranking", "AUROC", "AP"], [*rows, ["The paper", *PAPER_OVERALL]])


def by_type(folder: Path) -> None:
    def row(data: Labelled) -> list[str]:
        found = rank(data.rows, scale=False)
        rankings = {LOCAL: found.local, GLOBAL: found.global_, COLLECTIVE: found.collective}
        cells = [data.name.removesuffix("_A")]
        for (label, ranking), paper in zip(rankings.items(), PAPER_BY_TYPE[data.name], strict=True):
            precision = average_precision_score(data.labels == label, _places(ranking))
            cells.append(f"{precision:.2f} ({paper:.2f})")
        return cells

    sets = read_sets(folder / "typed", "*_A")
    print_table(["AP (the paper's)", "Local", "Global", "Collective"], map(row, sets))


def on_arrival(folder: Path) -> None:
    detectors = {
        "stream-callout": rivals.in_batches(),
        "stream-callout, no refinement": rivals.in_batches(refine_every=0),
        "Random Cut Forest": rivals.RANDOM_CUT_FOREST,
        "HalfSpaceTrees": rivals.HALF_SPACE_TREES,
        "LODA": rivals.LODA,
        "Online Isolation Forest": rivals.ONLINE_ISOLATION_FOREST,
    }
    sets = [data.head(STREAM_LENGTH) for data in read_sets(folder / "detection")]

    def settled(detector: rivals.Detector, data: Labelled) -> tuple[NDArray[np.int64], Floats]:
        skipped = min(SETTLED, len(data.rows) // 4)
        return data.labels[skipped:], np.array(detector(data.rows)()[skipped:])

    print_table(
        ["Score on arrival", "AUROC", "AP"],
        ([name, *_mean_quality(settled(d, s) for s in sets)] for name, d in detectors.items()),
    )


def under_drift(_: Path) -> None:
    """One feature's spread grows a thousandfold, and the outliers are in another."""
    rng, n = np.random.default_rng(FRESH_SEED), 50_000
    rows, is_outlier = rng.normal(size=(n, 3)), rng.random(n) < 0.003
    rows[:, 0] *= np.geomspace(1, 1000, n)
    rows[is_outlier, 1] = (rng.choice([-1, 1], n) * rng.uniform(7, 14, n))[is_outlier]
    settings = {"With refinement": None, "Without": 0}
    print_table(
        ["Score on arrival, under drift", "AUROC", "AP"],
        (
            [name, *_mean_quality([(is_outlier, rivals.in_batches(refine_every=every)(rows)())])]
            for name, every in settings.items()
        ),
    )


def verdicts(folder: Path) -> None:
    real = [data.head(STREAM_LENGTH) for data in read_sets(folder / "detection")]
    long = [data for data in real if len(data.rows) > 1000]
    families = {
        "The paper's Testbeds 2 and 3": [
            data for data in read_sets(folder / "typed", "*_A") if len(data.rows) > 1000
        ],
        "Testbed 2, fresh, 2 to 64 features": [
            Labelled("", *gaussian_testbed(FRESH_SEED + width, features=width))
            for width in (2, 4, 8, 16, 32, 64)
        ],
        "Testbed 3, fresh, on real inliers": [
            Labelled("", *realistic_testbed(data.rows[data.labels == INLIER], FRESH_SEED))
            for data in long
        ],
    }

    def row(name: str, sets: list[Labelled]) -> list[object]:
        results = []
        for data in sets:
            truth, found = data.labels[SETTLED:], _final_labels(data.rows)[SETTLED:]
            each = f1_score(truth, found, labels=list(LABELS.values()), average=None)
            results.append([*each, each.mean(), f1_score(truth != INLIER, found != INLIER)])
        return [name, len(sets), *np.mean(results, axis=0)]

    binary = np.mean([f1_score(data.labels, _final_labels(data.rows) != INLIER) for data in real])
    print_table(
        ["F1 of verdicts", "Sets", "Local", "Global", "Collective", "Mean", "Outlier or not"],
        [*map(row, families, families.values()), ["Testbed 1, real", len(real), *[""] * 4, binary]],
    )


def false_alarms(_: Path) -> None:
    rng, n = np.random.default_rng(FRESH_SEED), 50_000
    streams = {
        "Gaussian": lambda width: rng.normal(size=(n, width)),
        "Correlated Gaussian": lambda width: rng.normal(rng.normal(size=(n, 1)), 0.2, (n, width)),
        "Uniform": lambda width: rng.random((n, width)),
        "Log-normal (σ = 0.75)": lambda width: rng.lognormal(0, 0.75, (n, width)),  # noqa: RUF001
        "Counts (Poisson, mean 4)": lambda width: rng.poisson(4, (n, width)),
        "Drifting Gaussian": lambda width: rng.normal(np.arange(n)[:, None] / 2000, 1, (n, width)),
    }

    def rate(rows: Floats) -> str:
        events = Annotator().insert_many(rows).events
        return f"{1000 * sum(event.action is Action.RAISED for event in events) / n:.1f}"

    widths = (1, 3, 10, 50)
    print_table(
        ["Raised per 1,000, by features", *map(str, widths)],
        ([name, *(rate(draw(width)) for width in widths)] for name, draw in streams.items()),
    )


def alerts(folder: Path) -> None:
    series = read_series(folder / "nab")
    windows = sum(len(one.windows) for one in series)
    earned, detected, false = np.sum([_judge_alerts(one) for one in series], axis=0)
    score = 50 * (earned / windows + 1)
    print_table(
        ["NAB standard profile", "Windows detected", "False alerts", "Series"],
        [[f"{score:.1f}", f"{detected:.0f} of {windows}", f"{false:.0f}", len(series)]],
    )


def _judge_alerts(series: Series) -> tuple[float, int, int]:
    """NAB's points (Lavin and Ahmad, 2015), the windows detected, and the false alerts."""
    probation = min(750, int(0.15 * len(series.values)))
    events = Annotator().insert_many(series.values).events
    times = {event.at for event in events if event.alert and event.at >= probation}
    points, detected = 0.0, 0
    for window in series.windows:
        inside = times.intersection(window)
        times -= inside
        detected += bool(inside)
        earliness = (window.stop - min(inside)) / len(window) if inside else None
        points += -1 if earliness is None else np.tanh(2.5 * earliness) / np.tanh(2.5)
    for time in times:
        earlier = [window for window in series.windows if window.stop <= time]
        lateness = (time - earlier[-1][-1]) / (len(earlier[-1]) - 1) if earlier else np.inf
        points -= 0.11 * np.tanh(2.5 * lateness)
    return points, detected, len(times)


def _final_labels(rows: Floats) -> NDArray[np.int64]:
    labels = np.full(len(rows), INLIER)
    for event in Annotator().insert_many(rows).events:
        labels[event.seq] = INLIER if event.action is Action.CLEARED else LABELS[event.type]
    return labels


def _places(ranking: NDArray[np.int64]) -> Floats:
    scores = np.empty(len(ranking))
    scores[ranking] = np.arange(len(ranking), 0, -1)
    return scores


def _mean_quality(results: Iterable[tuple[NDArray[np.int64], Floats]]) -> Floats:
    qualities = [(roc_auc_score(*pair), average_precision_score(*pair)) for pair in results]
    return np.asarray(np.mean(qualities, axis=0))


if __name__ == "__main__":
    parts = (overall, by_type, on_arrival, under_drift, verdicts, false_alarms, alerts)
    run(__doc__, {part.__name__: part for part in parts})
