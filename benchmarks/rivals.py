"""Streaming detectors behind one interface: each scores a row, and then learns it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import krcf
import rcf3
from river import anomaly, preprocessing

from stream_callout import Annotator, CallOut

from .data import Floats

BATCH = 1000
# Given the rows, returns a function that streams them. Converting them is not part of its time.
Detector = Callable[[Floats], Callable[[], list[float]]]


def in_batches(**settings: Any) -> Detector:
    def stream(rows: Floats) -> list[float]:
        annotator, scores = Annotator(**settings), []
        for start in range(0, len(rows), BATCH):
            scores += annotator.insert_many(rows[start : start + BATCH]).scores.tolist()
        return scores

    return lambda rows: partial(stream, rows)


def _river(new: Callable[[], Any]) -> Detector:
    def prepare(rows: Floats) -> Callable[[], list[float]]:
        records = [{f"f{i}": value for i, value in enumerate(row)} for row in rows.tolist()]
        return partial(_in_turn, new, "score_one", "learn_one", records)

    return prepare


def _forest(new: Callable[[int], Any]) -> Detector:
    return lambda rows: partial(
        _in_turn, partial(new, rows.shape[1]), "score", "update", rows.tolist()
    )


def _random_cut_forest(shingle: int) -> Detector:
    options = {"shingle_size": shingle, "random_seed": 0}
    return _forest(lambda width: krcf.RandomCutForest({"dimensions": width, **options}))


def _in_turn(new: Callable[[], Any], scoring: str, learning: str, rows: list[Any]) -> list[float]:
    model, scores = new(), []
    score, learn = getattr(model, scoring), getattr(model, learning)
    for row in rows:
        scores.append(score(row))
        learn(row)
    return scores


CALLOUT = _river(CallOut)
HALF_SPACE_TREES = _river(lambda: preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0))
LODA = _river(lambda: anomaly.LODA(seed=0))
RANDOM_CUT_FOREST = _random_cut_forest(shingle=1)
SHINGLED_FOREST = _random_cut_forest(shingle=8)  # OpenSearch's default
ONLINE_ISOLATION_FOREST = _forest(lambda width: rcf3.OnlineIForest(width, seed=0))
