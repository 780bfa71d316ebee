"""Accuracy on records, beside the paper and other detectors: python -m benchmarks.accuracy DATA"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from river import datasets
from sklearn.metrics import average_precision_score, f1_score, precision_recall_curve, roc_auc_score
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors
from sklearn.preprocessing import scale

from stream_callout import Action, Annotator, OutlierEvent, OutlierType, rank
from stream_callout._synthetic import COLLECTIVE, GLOBAL, INLIER, LOCAL, gaussian_testbed

from . import rivals
from .data import (
    FRESH_SEED,
    SETTLED,
    STREAM_LENGTH,
    Floats,
    Labelled,
    Options,
    files_in,
    print_table,
    read_sets,
    run,
)
from .realistic import realistic_testbed
from .shapes import FIRST_PLANTED, SHAPES, Shape

LABELS = {OutlierType.LOCAL: LOCAL, OutlierType.GLOBAL: GLOBAL, OutlierType.COLLECTIVE: COLLECTIVE}
COLLECTIONS = "sales", "intrusion", "connections"
# A field's rarer values get no column: thousands of products would take the forest gigabytes.
MOST_ONE_HOT = 100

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


def overall(options: Options) -> None:
    def ours(**arguments: Any) -> Callable[[Floats], Floats]:
        return lambda rows: _places(rank(rows, scale=False, **arguments).overall)

    methods = options.entrants(
        {
            "`rank`": ours(),
            "`rank`, no refinement": ours(max_iterations=1),
            '`rank(method="paper")`': ours(method="paper"),
        },
        {
            "kNN (k = 10)": lambda x: NearestNeighbors().fit(x).kneighbors(None, 10)[0][:, -1],
            "LOF (k = 20)": _local_outlier_factor,
        },
    )
    sets = read_sets(options.data / "detection")
    rows = [
        [name, *_mean_quality((s.labels, method(s.rows)) for s in sets)]
        for name, method in methods.items()
    ]
    print_table(["Overall ranking", "AUROC", "AP"], [*rows, ["The paper's table", *PAPER_OVERALL]])


def by_type(options: Options) -> None:
    def precisions(data: Labelled, method: str) -> list[float]:
        found = rank(data.rows, scale=False, method=method)
        rankings = {LOCAL: found.local, GLOBAL: found.global_, COLLECTIVE: found.collective}
        return [average_precision_score(data.labels == k, _places(r)) for k, r in rankings.items()]

    def row(data: Labelled) -> list[str]:
        sources = precisions(data, "default"), precisions(data, "paper"), PAPER_BY_TYPE[data.name]
        cells = (" / ".join(f"{p:.2f}" for p in three) for three in zip(*sources, strict=True))
        return [data.name.removesuffix("_A"), *cells]

    sets = read_sets(options.data / "typed", "*_A")
    header = 'AP: default / `method="paper"` / the paper\'s table'
    print_table([header, "Local", "Global", "Collective"], map(row, sets))


def on_arrival(options: Options) -> None:
    ours = {
        "stream-callout": rivals.in_batches(),
        "stream-callout, no refinement": rivals.in_batches(refine_every=0),
    }
    others = {
        "Random Cut Forest": rivals.RANDOM_CUT_FOREST,
        "HalfSpaceTrees": rivals.HALF_SPACE_TREES,
        "LODA": rivals.LODA,
        "Online Isolation Forest": rivals.ONLINE_ISOLATION_FOREST,
    }
    detectors = options.entrants(ours, others)
    sets = [data.head(STREAM_LENGTH) for data in read_sets(options.data / "detection")]

    def settled(detector: rivals.Detector, data: Labelled) -> tuple[NDArray[np.int64], Floats]:
        skipped = min(SETTLED, len(data.rows) // 4)
        return data.labels[skipped:], np.array(detector(data.rows)()[skipped:])

    print_table(
        ["Score on arrival", "AUROC", "AP"],
        ([name, *_mean_quality(settled(d, s) for s in sets)] for name, d in detectors.items()),
    )


def under_drift(_: Options) -> None:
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


def verdicts(options: Options) -> None:
    real = [data.head(STREAM_LENGTH) for data in read_sets(options.data / "detection")]
    long = [data for data in real if len(data.rows) > 1000]
    families = {
        "The paper's Testbeds 2 and 3": [
            data for data in read_sets(options.data / "typed", "*_A") if len(data.rows) > 1000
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


def false_alarms(_: Options) -> None:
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


def shapes(options: Options) -> None:
    """The others get each shape both as it is and standardised, and keep their better result."""
    others: dict[str, Callable[[Floats], Floats]] = {
        "LOF": _local_outlier_factor,
        "Random Cut Forest": lambda rows: np.array(rivals.RANDOM_CUT_FOREST(rows)()),
    }
    others = options.entrants({}, others)

    def measure(shape: Shape, seed: int) -> list[float]:
        rows, planted = shape.draw(seed)
        late = slice(FIRST_PLANTED, None)

        def precision(scores: Floats) -> float:
            return float(average_precision_score(planted[late], scores[late]))

        streamed = Annotator(metric=shape.metric).insert_many(rows)
        raised = labels_after(streamed.events, len(rows)) != INLIER
        return [
            raised[planted].mean(),
            1000 * raised[~planted].mean(),
            precision(streamed.scores),
            precision(_places(rank(rows, metric=shape.metric).overall)),
            *(max(precision(other(x)) for x in (rows, scale(rows))) for other in others.values()),
        ]

    def row(name: str, shape: Shape) -> list[str]:
        found, false, *precisions = np.mean([measure(shape, FRESH_SEED + i) for i in range(3)], 0)
        return [name, f"{found:.0%}", f"{false:.1f}", *(f"{p:.2f}" for p in precisions)]

    print_table(
        ["Outliers", "Raised", "Others raised per 1,000", "AP on arrival", "`rank`", *others],
        map(row, SHAPES, SHAPES.values()),
    )


def categories(options: Options) -> None:
    tables = [pd.read_csv(path) for path in files_in(options.data / "mixed", "*.csv.gz")]
    sets = [(table.iloc[:, :-1], table.iloc[SETTLED:, -1]) for table in tables]
    print_table(
        ["Records with categories", "AUROC", "AP"],
        (
            [name, *_mean_quality((labels, score(table)[SETTLED:]) for table, labels in sets)]
            for name, score in _table_detectors(options).items()
        ),
    )


def in_order(options: Options) -> None:
    """Records with categories, unshuffled: outliers come in floods, or are odd for an entity."""
    detectors = _table_detectors(options)

    def precisions(table: pd.DataFrame) -> list[float]:
        labels, records = table["outlier"][SETTLED:], table.drop(columns="outlier")
        return [average_precision_score(labels, d(records)[SETTLED:]) for d in detectors.values()]

    def row(name: str) -> list[object]:
        paths = files_in(options.data / "streams" / name, "*.csv.gz")
        tables = [pd.read_csv(path) for path in paths]
        share = np.mean([table["outlier"][SETTLED:].mean() for table in tables])
        means = np.mean([precisions(table) for table in tables], axis=0)
        return [name.capitalize(), f"{sum(map(len, tables)):,}", f"{share:.1%}", *means]

    print_table(["AP on arrival", "Records", "Outliers", *detectors], map(row, COLLECTIONS))


def shuttle(options: Options) -> None:
    """The forest gives only scores, so it gets the threshold that fits the labels best."""
    records, labels = zip(*datasets.Shuttle(), strict=True)
    rows, truth = pd.DataFrame(records).to_numpy(float), np.array(labels, bool)

    def at_best_threshold(rows: Floats) -> NDArray[np.bool_]:
        scores = np.array(rivals.RANDOM_CUT_FOREST(scale(rows))())
        precision, recall, thresholds = precision_recall_curve(truth, scores)
        f1 = 2 * precision * recall / np.maximum(precision + recall, np.finfo(float).tiny)
        return np.asarray(scores >= thresholds[f1[:-1].argmax()])

    def row(name: str, raised: NDArray[np.bool_]) -> list[object]:
        found = f"{raised[truth].sum():,} of {truth.sum():,}"
        return [name, f1_score(truth, raised), found, f"{raised[~truth].sum():,}"]

    detectors = options.entrants(
        {"stream-callout": lambda rows: _final_labels(rows) != INLIER},
        {"Random Cut Forest, best threshold": at_best_threshold},
    )
    print_table(
        ["Verdicts on River's Shuttle", "F1", "Outliers found", "Others raised"],
        (row(name, judge(rows)) for name, judge in detectors.items()),
    )


def _table_detectors(options: Options) -> dict[str, Callable[[pd.DataFrame], Floats]]:
    return options.entrants(
        {"stream-callout": lambda table: Annotator().insert_many(table).scores},
        {"Random Cut Forest, one-hot": _one_hot_forest},
    )


def _one_hot_forest(table: pd.DataFrame) -> Floats:
    numbers, texts = table.select_dtypes("number"), table.select_dtypes(exclude="number")
    common = {
        name: values.where(values.isin(values.value_counts().index[:MOST_ONE_HOT]))
        for name, values in texts.items()
    }
    table = table.assign(**((numbers - numbers.mean()) / numbers.std()).fillna(0), **common)
    return np.array(rivals.RANDOM_CUT_FOREST(pd.get_dummies(table).to_numpy(float))())


def _local_outlier_factor(rows: Floats) -> Floats:
    return np.asarray(-LocalOutlierFactor().fit(rows).negative_outlier_factor_)


def _final_labels(rows: Floats) -> NDArray[np.int64]:
    return labels_after(Annotator().insert_many(rows).events, len(rows))


def labels_after(events: Iterable[OutlierEvent], count: int) -> NDArray[np.int64]:
    labels = np.full(count, INLIER)
    for event in events:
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
    scores = shapes, on_arrival, under_drift, categories, in_order
    run(__doc__, *scores, verdicts, shuttle, false_alarms, overall, by_type)
