import json
import random
from functools import partial
from importlib.resources import files
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from jsonschema import Draft202012Validator
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

from stream_callout import Action, OutlierType
from stream_callout._events import Pattern, Severity

SCHEMA = json.loads(files("stream_callout.connectors").joinpath("event.schema.json").read_text())


def closed(schema):
    """The published schema allows for later fields. Today's events must have none."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    extra = {"additionalProperties": False} if "properties" in schema else {}
    return {key: closed(value) for key, value in schema.items()} | extra


@pytest.fixture
def events(cli, points):
    points.assign(id="p", time=range(len(points))).to_json("points.json", orient="records")
    events = cli("annotate points.csv").lines + cli("annotate points.json --shingle 2").lines
    rng = random.Random(0)
    values = [
        *(rng.random() for _ in range(200)),
        900,
        None,
        *(50 + rng.random() for _ in range(200)),
    ]
    keys = [b"far" if value in (900, None) else None for value in values]
    pipeline = Pipeline(Settings(model=ModelSettings(window=256)), partial(KafkaSource, "in", 0))
    outcome = pipeline.process(Batch(values, range(len(values)), keys))
    return events + [json.loads(event.to_json()) for event in outcome.events]


@pytest.fixture
def series_events(cli):
    """One host has a spike, an outage, a stuck value and a silence. The other goes on."""
    rng, steps = np.random.default_rng(0), np.arange(10 * 288)
    calm, eventful = rng.normal(100 - 80 * np.cos(2 * np.pi * steps / 288), 2, (2, len(steps)))
    eventful[1800:1806] += 800
    eventful[2160:2170] -= 150
    eventful[2440:2460] = eventful[2439]
    hosts = [
        pd.DataFrame({"time": 1_750_000_000 + 300 * steps, "host": host, "load": load})
        for host, load in {"a": calm, "b": eventful}.items()
    ]
    hosts[1] = hosts[1].drop(range(2700, 2800))
    pd.concat(hosts).sort_values("time").to_csv("hosts.csv", index=False)
    return cli("annotate hosts.csv --model-per host").lines


@pytest.fixture
def category_events(cli):
    orders = {"amount": np.random.default_rng(0).random(1000), "country": ["DE", "FR"] * 500}
    orders["country"][-1] = "BR"
    pd.DataFrame(orders).to_csv("orders.csv", index=False)
    return cli("annotate orders.csv").lines


def test_every_kind_of_event_fits_the_schema(events, series_events, category_events):
    events = events + series_events + category_events
    assert category_events[-1]["explanation"]["features"][0]["value"] == "BR"
    assert {event["pattern"] for event in events} == {None, *get_args(Pattern)}
    assert {event["severity"] for event in events} == {None, *get_args(Severity)}
    Draft202012Validator.check_schema(SCHEMA)
    assert {event["action"] for event in events} == set(Action)
    assert {event["type"] for event in events} == set(OutlierType)
    validator = Draft202012Validator(closed(SCHEMA))
    for event in events:
        validator.validate(event)
