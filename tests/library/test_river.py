import pickle
import queue

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import anomaly, checks, compose, datasets, evaluate, metrics

from stream_callout import CallOut
from tests.library.streams import noise


def records(n=400):
    return [{"a": a, "b": b} for a, b in noise(n, 2).tolist()]


def trained(model):
    for record in records():
        model.learn_one(record)
    return model


ODD = {"a": 40.0, "b": 0.0}


def test_rivers_own_checks_pass(monkeypatch):
    def bundled(model, scale=1):
        yield datasets.Shuttle().take(1000 * scale)

    monkeypatch.setattr(checks, "_yield_datasets", bundled)
    names = {check.__name__ for check in checks.yield_checks(CallOut())}
    assert {"check_roc_auc", "check_bounded_memory_growth"} <= names
    assert not CallOut()._unit_test_skips()
    for check in checks.yield_checks(CallOut()):
        check(CallOut())


def test_it_ends_a_pipeline():
    events = []
    model = trained(compose.Select("a") | CallOut(on_event=events.append))
    assert model.score_one({"a": 0.0, "b": 99.0}) < 1 < model.score_one(ODD)
    model.learn_one(ODD)
    assert (events[-1].seq, events[-1].type) == (400, "global")


@pytest.mark.parametrize(
    "wrap",
    [lambda m: anomaly.QuantileFilter(m, q=0.99), lambda m: anomaly.ThresholdFilter(m, 3)],
    ids=["quantile", "threshold"],
)
def test_it_works_inside_a_filter(wrap):
    model = trained(wrap(CallOut()))
    assert model.classify(model.score_one(ODD))
    assert not model.classify(model.score_one({"a": 0.0, "b": 0.0}))


def test_progressive_validation_scores_shuttle_well():
    result = evaluate.progressive_val_score(
        datasets.Shuttle().take(3000), CallOut(), metrics.ROCAUC()
    )
    assert result.get() > 0.95


def test_scoring_changes_nothing():
    model = trained(CallOut())
    before = pickle.dumps(model)
    model.score_one(ODD | {"new": 1})
    model.score_many(pd.DataFrame(records(9)))
    assert model.annotate_one(ODD).type == "global"
    assert pickle.dumps(model) == before


def test_a_clone_starts_afresh_and_a_pickle_goes_on():
    model = trained(CallOut(300, sensitivity=1.2))
    assert model.clone()._get_params() == model._get_params()
    assert model.clone().score_one(ODD) == 0
    assert pickle.loads(pickle.dumps(model)).score_one(ODD) == model.score_one(ODD) > 1


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_equal_single_records(library):
    many, single = CallOut(), trained(CallOut())
    many.learn_many(library.DataFrame(records()))
    scores = many.score_many(library.DataFrame([ODD, *records(5)]))
    assert isinstance(scores, library.Series)
    assert list(scores) == [single.score_one(record) for record in [ODD, *records(5)]]


def test_deleting_and_flushing_reach_on_event():
    events = []
    model = CallOut(on_event=events.append)
    model.learn_many([ODD, *records(50)], ids=["odd", *[None] * 50])
    model.flush()
    model.delete_one("odd")
    assert [(event.id, event.action) for event in events] == [("odd", "raised"), ("odd", "cleared")]


def test_events_outlast_a_handler_that_fails():
    seen = []

    def handle(event):
        seen.append(event.action)
        if event.type == "collective" and event.action == "raised":
            raise OSError("the sink is down")

    model = trained(CallOut())
    model.on_event = handle
    with pytest.raises(OSError, match="sink"):
        model.learn_many([ODD] * 3)
    model.learn_one({"a": 0.0, "b": 0.0})
    assert seen == ["raised"] * 3 + ["retyped"] * 2


@pytest.mark.parametrize("in_a_pipeline", [False, True])
def test_a_clone_shares_the_sink(in_a_pipeline):
    sink = queue.Queue()
    model = CallOut(on_event=sink.put)
    clone = (compose.Select("a", "b") | model if in_a_pipeline else model).clone()
    trained(clone).learn_one(ODD)
    assert sink.queue[-1].seq == 400
    assert model.clone({"on_event": print, "window": 99})._get_params()["on_event"] is print


def test_a_pipeline_passes_the_id_and_the_time_in_fields():
    events = []
    model = compose.Discard("note") | CallOut(on_event=events.append, id_field="n", time_field="t")
    times = np.sort(np.random.default_rng(0).uniform(0, 1e9, 401)).tolist()
    for i, record in enumerate([*records(), ODD]):
        x = record | {"n": f"r{i}", "t": times[i], "note": "text"}
        score = model.score_one(x)
        model.learn_one(x)
    assert (events[-1].id, events[-1].time, events[-1].score) == ("r400", times[-1], score)
    assert {f.feature for f in events[-1].explanation.features} <= {"a", "b"}


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, list])
def test_a_frame_passes_them_in_columns(table):
    events = []
    model = CallOut(on_event=events.append, id_field="n")
    model.learn_many(table([x | {"n": f"r{i}"} for i, x in enumerate([*records(), ODD])]))
    assert events[-1].id == "r400"
    assert list(model.score_many(table([ODD | {"n": "x"}]))) == [model.score_one(ODD)]
