"""Business tables: ordinary columns are quiet in any order of rows, and gross values are told.

Whatever goes by chance is a rate over many seeds.
"""

import numpy as np
import pandas as pd
import pytest
from river import preprocessing

from stream_callout import Annotator, CallOut, rank
from tests.library.metrics import lead, steady
from tests.library.streams import noise, verdicts

N, SETTLED, SEEDS = 3500, 800, range(12)


def skewed_choice(rng, values, power=1.2):
    shares = np.arange(1.0, len(values) + 1) ** -power
    return rng.choice(values, N, p=shares / shares.sum())


def in_runs(rng, values, length):
    return values[np.cumsum(rng.random(N) < 1 / length) - 1]


def words(values):
    return np.char.add("w", np.asarray(values).astype(str))


NUMBERS = {
    "tips": lambda rng: (rng.gamma(2, 300, N) * (rng.random(N) < 0.06)).round(),
    "payments and refunds": lambda rng: (
        rng.lognormal(5, 1, N) * rng.choice([1, -1], N, p=[0.95, 0.05])
    ),
    "debits": lambda rng: -rng.lognormal(4, 1, N).round(2),
    "menu": lambda rng: skewed_choice(rng, rng.lognormal(3, 0.6, 45).round(1)),
    "boxes": lambda rng: skewed_choice(rng, [1.0, 5, 10, 20, 2, 50, 100]),
    "battery": lambda rng: np.minimum(rng.normal(108, 9, N), 100).round(),
}
FIELDS = {
    "long tail": lambda rng: words(skewed_choice(rng, range(150), 1.4)),
    "long tail in runs": lambda rng: words(in_runs(rng, skewed_choice(rng, range(90)), 9)),
    "minority": lambda rng: words(rng.random(N) < 0.015),
    "minority in runs": lambda rng: words(in_runs(rng, rng.random(N) < 0.05, 5)),
}


def table(rng, **columns):
    return pd.DataFrame({"weight": rng.normal(70, 9, N), **columns})


def raised(rows, since=SETTLED, **settings):
    events = Annotator(**settings).insert_many(rows).events
    return [event for event in events if event.action == "raised" and event.seq >= since]


@pytest.mark.parametrize("kind", NUMBERS | FIELDS)
def test_an_ordinary_column_is_quiet(kind):
    events = []
    for rng in map(np.random.default_rng, SEEDS):
        events += raised(table(rng, column=(NUMBERS | FIELDS)[kind](rng)))
    judged = len(SEEDS) * (N - SETTLED)
    assert len(events) / judged < 0.003
    assert sum(event.alert for event in events) / judged < 0.0002


@pytest.mark.parametrize("kind", NUMBERS)
def test_a_gross_value_alerts_and_scores_highest(kind):
    for rng in map(np.random.default_rng, SEEDS):
        column, row = NUMBERS[kind](rng), rng.integers(SETTLED, N)
        column[row] = 25 * column[np.abs(column).argmax()]
        result = Annotator().insert_many(table(rng, column=column))
        assert [lead(e).feature for e in result.events if e.alert and e.seq == row] == ["column"]
        assert SETTLED + result.scores[SETTLED:].argmax() == row


@pytest.mark.parametrize("block", [150, 450, 1100])
def test_each_block_of_a_sorted_file_is_told_once_at_most(block):
    rows = table(np.random.default_rng(block), team=words(np.arange(N) // block))
    events = [event for event in raised(rows, since=0) if lead(event).feature == "team"]
    told = [event.seq // block for event in events if event.alert]
    assert len(told) == len(set(told))
    assert all(event.seq % block < 32 for event in events)
    assert "team" not in [lead(event).feature for event in rank(rows).events]


@pytest.mark.parametrize("length", [1, 8])
def test_a_new_country_alerts_where_they_seldom_come(length):
    told = 0
    for rng in map(np.random.default_rng, SEEDS):
        countries = in_runs(rng, skewed_choice(rng, ["NL", "BE", "DE", "FR", "LU"]), length)
        countries[3000 : 3000 + length] = "PE"
        told += sum(e.alert for e in raised(table(rng, country=countries)) if e.seq == 3000)
    assert told == len(SEEDS)


def test_a_rare_value_is_remembered_beyond_the_window_and_stops_being_news():
    rows = [{"way": "cheque" if i % 900 == 899 else "ab"[i % 2]} for i in range(27_000)]
    events = raised(rows, window=200)
    assert (events[0].seq, events[0].alert) == (899, True)
    assert sum(event.alert for event in events) <= 4
    assert events[-1].seq < 16_000


def test_a_value_that_came_long_ago_is_news_again():
    ways = np.array(["card", "cash"])[np.arange(400_000) % 2].astype(object)
    ways[2000:22_000:1000] = ways[-1] = "gold"
    annotator = Annotator(64)
    assert annotator.insert_many(pd.DataFrame({"way": ways[:22_000]})).events
    assert annotator.peek({"way": "gold"}).type is None
    assert annotator.insert_many(pd.DataFrame({"way": ways[22_000:]})).events[-1].seq == 399_999


@pytest.mark.parametrize("spelling", ["ZÜRICH", " Zürich\t", "Zu\u0308rich", "\uff3aürich"])
def test_spellings_of_one_value_are_one_value(spelling):
    rng = np.random.default_rng(0)
    rows = table(rng, city=skewed_choice(rng, ["Zürich", "Bern", "Genf"])).to_dict("records")
    annotator = Annotator()
    annotator.insert_many(rows)
    usual, other = (annotator.peek({"weight": 70, "city": city}) for city in ("Zürich", spelling))
    assert (other.type, other.score) == (None, usual.score)
    assert lead(annotator.peek({"weight": 70, "city": " Zug"})).value == " Zug"


def test_rivers_one_hot_columns_are_quiet():
    rng, events = np.random.default_rng(0), []
    encoder, model = preprocessing.OneHotEncoder(), CallOut(on_event=events.append)
    for shop in words(skewed_choice(rng, range(100), 1)).tolist():
        encoder.learn_one({"shop": shop})
        model.learn_one(encoder.transform_one({"shop": shop}) | {"amount": rng.normal(50, 5)})
    assert len(verdicts(events)) < 0.003 * N
    assert model.annotate_one(encoder.transform_one({"shop": "w1"}) | {"amount": 150}).type


@pytest.mark.parametrize("times", [None, steady(N)], ids=["records", "series"])
def test_an_outliers_score_follows_its_size(times):
    rng, annotator = np.random.default_rng(0), Annotator()
    rows = table(rng, items=rng.lognormal(1.5, 0.7, N).round() + 1, sight=np.full(N, 10.0))
    annotator.insert_many(rows, times=times)
    now = None if times is None else 2 * times[-1] - times[-2]

    def score(**odd):
        return annotator.peek({"weight": 70, "items": 5, "sight": 10} | odd, time=now).score

    assert score() < min(1, score(items=-1)) < score(items=-9000) / 10
    assert times is not None or score(items=-1) > 1  # in a series it is only a small surprise
    assert 1 < score(sight=9) < score(weight=700) < score(sight=9000)


def test_a_total_of_skewed_amounts_that_does_not_add_up_is_raised():
    parts = np.random.default_rng(0).lognormal(4, 1, (N, 3))
    X = np.c_[parts, parts.sum(axis=1)]
    X[3000, -1] *= 1.05
    assert 3000 in verdicts(Annotator().insert_many(X).events)


def test_a_tight_cluster_inside_a_loose_one_does_not_page():
    alerts = 0
    for seed in SEEDS:
        is_tight = np.random.default_rng(seed).random((N, 1)) < 0.5
        alerts += sum(e.alert for e in raised(noise(N, 2, seed) * np.where(is_tight, 0.003, 1)))
    assert alerts <= 4


def test_a_steady_group_that_is_only_a_little_apart_is_collective():
    found = []
    for seed in SEEDS:
        X, members = noise(N, 8, seed), range(3, N, 25)
        X[members] = 3.5 + 0.3 * X[members]
        types = verdicts(Annotator().insert_many(X).events)
        found += [types.get(member) == "collective" for member in members]
    assert np.mean(found) > 0.8
