"""A queue for review, with and without marks: python -m benchmarks.review DATA"""

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import average_precision_score, f1_score, precision_score, recall_score

from stream_callout import Action, Annotator

from .data import SETTLED, STREAM_LENGTH, Labelled, Options, print_table, read_sets, run

ROUND, REVIEWED = 200, 4  # A person looks at the top 2% of each round but the first.
LEAST_ROUNDS = 7
MOST_OUTLIERS = 0.1


def marks(options: Options) -> None:
    """A set's labels stand in for the person."""
    sets = [data for data in _rare(options) if len(data.rows) >= LEAST_ROUNDS * ROUND]
    ways = {"None": (), "Dismissals": (0,), "Confirmations": (1,), "Both": (0, 1)}
    results = {way: np.array([_review(data, told) for data in sets]) for way, told in ways.items()}

    def row(way: str) -> list[object]:
        gains = results[way][:, 1] - results["None"][:, 1]
        changes = [(gains > 0).sum(), f"{gains.min():+.3f}"] if ways[way] else ["", ""]
        return [way, *results[way].mean(axis=0), *changes]

    header = "Outliers among the reviewed", "AP", "Sets whose AP rises", "Worst change in AP"
    print_table([f"Marks, on {len(sets)} sets", *header], map(row, ways))


def contamination(options: Options) -> None:
    sets = _rare(options)

    def row(share: float | None) -> list[object]:
        figures, shares, alerts = [], [], 0
        for data in sets:
            events = Annotator(contamination=share).insert_many(data.rows).events
            raised = np.zeros(len(data.rows), bool)
            for event in events:
                raised[event.seq] = event.action is not Action.CLEARED
            measures = precision_score, recall_score, f1_score
            figures.append([each(data.labels, raised, zero_division=0) for each in measures])
            shares += [raised[SETTLED:].mean()] if len(raised) > 1000 else []
            alerts += sum(event.alert for event in events)
        spread = f"{np.median(shares):.1%} ({min(shares):.1%} to {max(shares):.1%})"
        return [str(share), spread, *np.mean(figures, axis=0), alerts]

    header = "Raised: median (range)", "Precision", "Recall", "F1", "Alerts"
    print_table([f"`contamination`, on {len(sets)} sets", *header], map(row, (None, 0.02, 0.05)))


def _rare(options: Options) -> list[Labelled]:
    sets = read_sets(options.data / "detection")
    return [data.head(STREAM_LENGTH) for data in sets if data.labels.mean() <= MOST_OUTLIERS]


def _review(data: Labelled, told: tuple[int, ...]) -> tuple[float, float]:
    """Return the share of outliers among the reviewed, and AP. Only labels in `told` mark."""
    model, reviewed = Annotator(), []
    scores: list[NDArray[np.float64]] = [model.insert_many(data.rows[:ROUND]).scores]
    for first in range(ROUND, len(data.rows), ROUND):
        scores.append(model.insert_many(data.rows[first : first + ROUND]).scores)
        queue = first + np.argsort(-scores[-1], kind="stable")[:REVIEWED]
        reviewed += data.labels[queue].tolist()
        for seq in queue[np.isin(data.labels[queue], told)].tolist():
            if data.labels[seq]:
                model.mark_outlier(seq)
            else:
                model.mark_normal(seq, cluster=False)
    precision = average_precision_score(data.labels[SETTLED:], np.concatenate(scores)[SETTLED:])
    return float(np.mean(reviewed)), float(precision)


if __name__ == "__main__":
    run(__doc__, marks, contamination)
