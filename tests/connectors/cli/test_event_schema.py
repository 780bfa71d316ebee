import json
import random
from functools import partial
from importlib.resources import files

import pytest
from jsonschema import Draft202012Validator
from stream_callout.connectors._records.events import KafkaSource
from stream_callout.connectors._records.extractor import Batch
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import ModelSettings, Settings

from stream_callout import Action, OutlierType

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


def test_every_kind_of_event_fits_the_schema(events):
    Draft202012Validator.check_schema(SCHEMA)
    assert {event["action"] for event in events} == set(Action)
    assert {event["type"] for event in events} == set(OutlierType)
    validator = Draft202012Validator(closed(SCHEMA))
    for event in events:
        validator.validate(event)
