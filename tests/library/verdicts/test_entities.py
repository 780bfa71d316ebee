"""A number is judged against the earlier ones of its own customer or product."""

import numpy as np
import pandas as pd
import pytest

from stream_callout import Annotator, rank
from stream_callout._state import entities
from tests.library.metrics import MINUTE, MONDAY, lead
from tests.library.streams import verdicts


def sales(products, n, seed=0):
    """The table, and ten late rows whose price is six times their product's."""
    rng = np.random.default_rng(seed)
    product, usual = rng.integers(products, size=n), rng.lognormal(3, 1.2, products)
    table = pd.DataFrame({"product": [f"p{i}" for i in product]})
    table["price"] = usual[product] * rng.lognormal(0, 0.06, n)
    table["weight"] = rng.normal(50, 5, n)
    is_known = table.groupby("product").cumcount() >= 2
    odd = rng.choice(np.flatnonzero(is_known & (table.index > n // 2)), 10, replace=False)
    table.loc[odd, "price"] *= 6
    return table, set(odd.tolist())


@pytest.mark.parametrize(("products", "n"), [(150, 3000), (400, 6000), (100_000, 150_000)])
def test_a_price_is_odd_for_its_product(products, n):
    table, odd = sales(products, n)
    events = Annotator().insert_many(table).events
    found = [event for event in events if event.seq in odd and event.action == "raised"]
    assert len(found) >= 9
    assert len(verdicts(events).keys() - odd) < 5 + n / 1000
    assert sum(event.type == "local" for event in found) >= 8
    for event in found:
        reason = lead(event)
        assert reason.context == f"where product is {table['product'][event.seq]!r}"
        assert reason.expected == pytest.approx(reason.value / 6, rel=0.3)
        assert reason.low < reason.expected < reason.high < reason.value


def test_rank_a_long_warm_up_and_a_series_find_them_too():
    table, odd = sales(400, 4000)
    times = MONDAY + MINUTE * np.arange(len(table))
    for result in (
        rank(table),
        Annotator(warmup=4000).insert_many(table),
        Annotator().insert_many(table, times=times),
    ):
        assert len(odd & verdicts(result.events).keys()) >= 9


@pytest.fixture
def shop():
    model = Annotator()
    model.insert_many(sales(400, 5000)[0])
    return model


def sell(model, *prices):
    return [model.insert({"product": "new", "price": price, "weight": 50}) for price in prices]


def test_an_entity_is_known_from_its_third_record(shop):
    assert [sold.type for sold in sell(shop, 10, 10.5, 60)] == [None, None, "local"]


def test_a_new_price_is_soon_the_usual_one(shop):
    sold = sell(shop, *[10] * 9, *[30] * 6)
    assert sold[9].type == "local"
    assert sold[-1].type is None


def test_a_deleted_record_leaves_its_entity(shop):
    sell(shop, 10, 10, 60, 60, 60)
    for seq in range(5002, 5005):
        shop.delete(seq)
    assert sell(shop, 60)[0].type == "local"


def test_entities_outlast_the_window_and_a_snapshot(shop):
    sell(shop, 10, 10.5)
    shop.insert_many(sales(400, 5000)[0])
    assert sell(Annotator.from_bytes(shop.to_bytes()), 60)[0].type == "local"


def test_a_full_table_keeps_the_entities_that_are_active(monkeypatch):
    monkeypatch.setattr(entities, "_MOST_ROWS", 256)
    table, odd = sales(300, 40_000)
    is_passing = np.arange(len(table)) % 2 & ~table.index.isin(odd) > 0
    table.loc[is_passing, "product"] = [f"once {i}" for i in np.flatnonzero(is_passing)]
    model = Annotator()
    assert len(odd & verdicts(model.insert_many(table).events).keys()) >= 9
    assert len(model._stream.window.entities) == 256


def test_a_number_that_another_category_sets_is_not_odd():
    table, _ = sales(100, 8000)
    table["kind"] = np.random.default_rng(1).choice(["sale", "gift"], 8000, p=[0.96, 0.04])
    table.loc[table["kind"] == "gift", "price"] = 0
    events = Annotator().insert_many(table).events
    assert sum(event.alert and lead(event).value == 0 for event in events) <= 2
