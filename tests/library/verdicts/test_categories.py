"""Text and booleans take part: a new value, a new pair, and a number odd for its category."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from stream_callout import Annotator, CallOut, RecordError, rank
from tests.library.metrics import alerts, assert_told, lead, level, steady
from tests.library.streams import verdicts

CARRIERS = {"bike": "courier", "van": "post", "ship": "freight"}
WEIGHTS = {"bike": 3.0, "van": 40.0, "ship": 90.0}
ODD = 1400


def parcels(n=1800, seed=0, **odd):
    """Each vehicle has its carrier and its weight. The row `ODD` is a van's, but for `odd`."""
    rng = np.random.default_rng(seed)
    vehicles = rng.choice(list(CARRIERS), n, p=[0.25, 0.5, 0.25]).tolist()
    vehicles[ODD] = "van"
    rows = [
        {
            "vehicle": vehicle,
            "carrier": CARRIERS[vehicle],
            "depot": str(
                rng.choice(["north", "south", "east", "west"], p=[0.55, 0.15, 0.15, 0.15])
            ),
            "insured": bool(rng.random() < 0.3),
            "weight": WEIGHTS[vehicle] * rng.normal(1, 0.05),
        }
        for vehicle in vehicles
    ]
    rows[ODD] |= odd
    return rows


def streamed(X, **settings):
    return Annotator(**settings).insert_many(X).events


def ranked(X, **settings):
    return rank(X, **settings).events


def through_river(X):
    events = []
    model = CallOut(on_event=events.append)
    for x in X:
        model.learn_one(x)
    return events


def the_odd_one(events):
    assert len(verdicts(events)) <= 6
    return next(event for event in events if event.seq == ODD)


both = pytest.mark.parametrize("judge", [streamed, ranked])
every_way = pytest.mark.parametrize("judge", [streamed, ranked, through_river])


@every_way
def test_a_new_value_is_named_beside_the_usual_one(judge):
    event = the_odd_one(judge(parcels(depot="moon")))
    reason = lead(event)
    assert event.alert
    assert (reason.feature, reason.value, reason.expected) == ("depot", "moon", "north")
    assert reason.low is reason.high is None


@every_way
def test_a_new_pair_names_both_fields(judge):
    reason = str(lead(the_odd_one(judge(parcels(carrier="freight")))))
    assert all(word in reason for word in ("vehicle", "van", "carrier", "freight"))


@both
def test_a_new_pair_is_found_among_many_fields(judge):
    rng = np.random.default_rng(0)
    rows = [
        row | {f"tag {i}": "abc"[tag] for i, tag in enumerate(rng.integers(3, size=40))}
        for row in parcels(carrier="freight")
    ]
    assert lead(the_odd_one(judge(rows))).feature in ("vehicle", "carrier")


@every_way
def test_a_number_is_judged_for_its_category(judge):
    reason = lead(the_odd_one(judge(parcels(weight=WEIGHTS["ship"]))))
    assert (reason.feature, reason.expected) == ("weight", pytest.approx(WEIGHTS["van"], rel=0.2))
    assert reason.high < reason.value


@both
def test_other_numbers_do_not_drown_one_that_is_odd_for_its_category(judge):
    others = level(1800, 1, [8])
    rows = [
        {
            "vehicle": row["vehicle"],
            "weight": row["weight"],
            **dict(zip("abcdefgh", x, strict=True)),
        }
        for row, x in zip(parcels(weight=12), others, strict=True)
    ]
    assert lead(the_odd_one(judge(rows))).feature == "weight"


@both
def test_fields_that_are_independent_bring_no_new_pairs(judge):
    shares, told = 1 / np.arange(1, 31), []
    for rng in map(np.random.default_rng, range(8)):
        shops = rng.choice(30, 8000, p=shares / shares.sum())
        ways = rng.choice(["card", "cash", "wire"], 8000, p=[0.8, 0.17, 0.03]).tolist()
        rows = [
            {"shop": f"s{shop}", "way": way, "amount": rng.lognormal(3, 1)}
            for shop, way in zip(shops, ways, strict=True)
        ]
        told.append(sum(event.alert and event.seq > 1000 for event in judge(rows)))
    assert np.mean(told) <= 0.5


@both
def test_a_boolean_that_was_never_true_is_news(judge):
    rows = [row | {"lost": i == ODD} for i, row in enumerate(parcels())]
    assert lead(the_odd_one(judge(rows))).feature == "lost"


@both
def test_categories_alone_are_enough(judge):
    rows = [{name: row[name] for name in ("vehicle", "depot")} for row in parcels(depot="moon")]
    assert list(verdicts(judge(rows))) == [ODD]


@both
def test_a_few_new_values_do_not_hide_each_other(judge):
    rows, odd = parcels(2000), range(500, 2000, 200)
    for row in odd:
        rows[row]["depot"] = f"depot {row}"
    assert len(verdicts(judge(rows)).keys() & odd) >= len(odd) - 1


@both
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.zipf(1.3),
        lambda rng: rng.zipf(2),
        lambda rng: rng.integers(700),
        np.random.Generator.random,
    ],
    ids=["long tail", "shorter tail", "many values", "never repeats"],
)
def test_an_open_field_raises_nothing_and_hides_nothing(draw, judge):
    rng = np.random.default_rng(1)
    rows = [row | {"customer": f"c{draw(rng)}"} for row in parcels(depot="moon")]
    assert lead(the_odd_one(judge(rows))).feature == "depot"


@both
def test_numbers_are_categories_when_they_are_named(judge):
    rng = np.random.default_rng(0)
    rows = [{"port": int(rng.choice([22, 443, 8080])), "size": size} for size in level(1800)]
    rows[ODD]["port"] = 444
    assert lead(the_odd_one(judge(rows, categories=["port"]))).feature == "port"


@both
@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda rows: pd.DataFrame(rows).astype({"depot": "category", "insured": "boolean"}),
        lambda rows: pl.DataFrame(rows).cast({"depot": pl.Categorical}),
    ],
    ids=["pandas", "polars", "pandas categorical", "polars categorical"],
)
def test_a_frame_gives_the_events_of_its_rows(frame, judge):
    rows = parcels(depot="moon")
    assert judge(frame(rows)) == judge(rows) != ()


def test_a_category_that_comes_late_is_soon_judged():
    rows = parcels(depot="moon")
    for row in rows[: ODD - 500]:
        del row["depot"]
    assert lead(the_odd_one(streamed(rows))).value == "moon"


@both
def test_a_record_that_lacks_a_category_is_no_outlier(judge):
    rows = parcels(depot="moon")
    for row in rows[1::10]:
        row["depot"] = None
    assert lead(the_odd_one(judge(rows))).value == "moon"


def test_a_category_is_judged_in_a_series_too():
    rows = [{"load": load, "state": "up"} for load in level(1800)]
    rows[ODD]["state"] = "degraded"
    assert_told(alerts(rows, steady(1800)), [ODD])


def test_a_value_that_stays_alerts_once():
    strays = 0
    for seed in range(20):
        loads, annotator = level(6000, seed), Annotator()
        rows = [{"load": x, "release": "2.4" if i < ODD else "2.5"} for i, x in enumerate(loads)]
        told = [event for event in annotator.insert_many(rows).events if event.alert]
        assert_told(told, [ODD])
        assert annotator.peek(rows[-1]).type is None
        strays += len(told) - 1
    assert strays <= 3


def test_bursts_of_a_value_do_not_make_the_next_normal():
    rows = [{"load": load, "state": "up"} for load in level(7000)]
    bursts = [range(start, start + 6) for start in range(600, 7000, 650)]
    for row in np.concatenate(bursts):
        rows[row]["state"] = "down"
    assert_told(alerts(rows), *bursts, strays=2)


def test_memory_is_bounded_however_many_values_come():
    annotator, sizes = Annotator(200), []
    for start in range(0, 24_000, 3000):
        annotator.insert_many([{"x": x, "trace": f"{start}-{x}"} for x in level(3000, start)])
        sizes.append(len(annotator.to_bytes()))
    assert max(sizes[4:]) < 1.3 * max(sizes[:4])
    assert len(annotator._stream.features.words.texts) < 12_000


def test_a_slip_in_a_categorys_name_gets_the_closest_match():
    with pytest.raises(RecordError, match="did you mean 'depot'"):
        streamed(parcels(), categories=["vehicle", "carrier", "depott"])
