import json
import random
from unittest import mock

import numpy as np
import pytest
from stream_callout.connectors._records.decode.typed_json import TypedMessages, TypedReader
from stream_callout.connectors._records.errors import Rejection
from stream_callout.connectors._records.limits import MAX_FEATURES, MAX_FIELDS, MAX_RECORD_BYTES
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables import extractor as extractor_module
from stream_callout.connectors._records.tables.extractor import Batch, Extractor
from stream_callout.connectors._records.tables.table import Table


def extract(records, model=None, **fields):
    """Return the choice, each usable record's numbers by name, and the reasons by place."""
    extractor = Extractor(Settings(FieldSettings(**fields), ModelSettings(**model or {})))
    values = [item if isinstance(item, bytes) else json.dumps(item).encode() for item in records]
    steps = list(extractor.extract(Batch(values, range(len(values)))))
    rows = [
        row if isinstance(row, str) else dict(zip(step.columns, row, strict=True))
        for step in steps
        if isinstance(step, Table)
        for row in step.values.tolist()
    ]
    reasons = {step.place: step.reason for step in steps if isinstance(step, Rejection)}
    return extractor.state.choice, rows, reasons


RECORD = {
    "eventId": "e1",
    "user_id": 7,
    "row": 1,
    "created_at": 1_700_000_000_000,
    "timestamp": "2024-01-31T10:00:00Z",
    "host": "web",
    "ok": True,
    "label": 0,
    "tags": ["a"],
    "response_time": 12,
    "load": {"cpu": "0.5", "disks": [1, 2]},
}


def test_picks_the_numbers_and_says_what_it_left_out():
    choice, rows, _ = extract([RECORD])
    assert rows == [{"response_time": 12, "load.cpu": 0.5, "load.disks.0": 1, "load.disks.1": 2}]
    assert choice.describe() == (
        "features: response_time, load.cpu, load.disks.0, load.disks.1; time: timestamp;"
        " id: eventId; left out: user_id (id), row (row number), created_at (time),"
        " host (not numbers), ok (not numbers), label (label), tags (a list)"
    )


def test_the_order_of_keys_does_not_change_the_choice():
    forward, backward = extract([RECORD])[0], extract([dict(reversed(RECORD.items()))])[0]
    assert (forward.id_field, forward.time_field) == (backward.id_field, backward.time_field)


def test_options_override_in_any_letter_case_and_cover_objects():
    choice, rows, _ = extract(
        [RECORD],
        features=("OK", "load"),
        exclude=("load.disks",),
        id_field="Host",
        time_field="created_at",
    )
    assert rows == [{"ok": 1, "load.cpu": 0.5}]
    assert (choice.id_field, choice.time_field) == ("host", "created_at")


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"{oops", "not JSON"),
        (b'{"a": "\xff"}', "UTF-8"),
        (b"", "empty"),
        ({"note": "hello"}, "no numbers"),
        ({"a": ["many"], "v": [1, 2]}, '"a" is ["many"], not a number'),
        ({"a": "1,5"}, "--decimal"),
        (b'{"a": -Infinity}', '"a" is infinite'),
        ({"a": 1, "v": [1, 2, 3]}, '"v" has length 3, where 2 is expected'),
        ({"a": 1, "ts": "soon"}, '"ts" is "soon", not a time'),
        ({"a": 1, "id": "x" * 2000}, "longer than the limit"),
        (b'{"a": 1, "b": "%s"}' % (b"x" * MAX_RECORD_BYTES), "larger than the limit"),
        (b'{"a": 1, "b": %s}' % (b"[" * 40 + b"]" * 40), "nested deeper"),
        (b"[" * 100_000, "nested deeper"),
        ({f"f{i}": 1 for i in range(MAX_FEATURES + 1)}, "more features than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_rejected_and_changes_nothing(bad, reason):
    good = {"id": "a", "ts": 1_700_000_000, "a": 1, "v": [1, 2]}
    choice, rows, reasons = extract([good, bad, good])
    assert list(reasons) == [1]
    assert reason in reasons[1]
    assert (choice, rows) == extract([good, good])[:2]


def test_too_many_fields_are_rejected_in_a_message_that_comes_alone():
    _, _, reasons = extract([{"v": [1] * (MAX_FIELDS + 1)}])
    assert "more fields than the limit" in reasons[0]


def test_a_bare_vector_keeps_its_length():
    _, rows, reasons = extract([[1, 2], [1], [3, 4]])
    assert rows == [{"0": 1, "1": 2}, {"0": 3, "1": 4}]
    assert reasons == {1: "the record has length 1, where 2 is expected"}


def test_missing_values_and_late_features():
    _, rows, reasons = extract([{"a": 1, "b": None}, b'{"a": NaN, "b": 2}', {"a": "n/a", "b": 3}])
    assert not reasons
    np.testing.assert_equal(rows, [{"a": 1}, {"a": np.nan, "b": 2}, {"a": np.nan, "b": 3}])


def test_the_strict_choice_rejects_both():
    records = [{"a": 1, "b": 2}, {"a": 1}, {"a": 1, "b": 2, "c": 3}, {"a": 3, "b": 4}]
    _, rows, reasons = extract(records, {"missing": "reject"})
    assert len(rows) == 2
    assert '"b" is missing' in reasons[1]
    assert '"c" is a new feature' in reasons[2]


def test_text_in_the_first_record_does_not_cost_a_feature():
    choice, _, _ = extract([{"a": 1, "b": "starting"}, {"a": 1, "b": 2}])
    assert choice.features == ("a", "b")


def test_a_stray_number_does_not_make_text_a_feature():
    choice, _, reasons = extract([{"a": 1, "b": b} for b in ("ok", "ok", "ok", 404, "ok")])
    assert (choice.features, reasons) == (("a",), {})


def test_haversine_takes_latitude_then_longitude():
    choice, _, _ = extract([{"lng": 2, "speed": 9, "lat": 48}], {"metric": "haversine"})
    assert choice.features == ("lat", "lng")


@pytest.mark.parametrize("field", ["msg", "what"])
def test_edit_distance_takes_the_message(field):
    record = {"level": "INFO", "ms": 3, field: "disk is full"}
    assert extract([record], {"metric": "levenshtein"})[1] == ["disk is full"]


def test_messages_read_together_give_what_each_gives_alone():
    rng = random.Random(0)
    oddities = [None, "7", "oops", True, [], {}, [1], [1, "2"], {"x": 1}, [{"x": 1}], 10**400]
    records = [
        {"id": row, "none": None, "m": {"a": rng.random(), "v": [row % 7, 2.5], "s": "up"}}
        for row in range(40 * 256)
    ]
    for record in rng.sample(records, 50):
        parent = rng.choice([record, record["m"]])
        parent[rng.choice([*parent, "new"])] = rng.choice(oddities)
    together = extract(records)
    assert len(together[2]) > 5
    with mock.patch.object(extractor_module, "decode_objects", return_value=None):
        assert repr(extract(records)) == repr(together)


@pytest.mark.parametrize("model", [{}, {"missing": "reject"}, {"max_age": 9.0}])
def test_the_typed_decoder_gives_what_the_general_one_gives(model):
    rng = random.Random(0)
    oddities = [None, "7", "oops", True, [1], {"x": 1}, 10**400, 2**70, -0.0, float("nan"), "é"]
    records = [
        {"id": row, "ts": 1_700_000_000 + row, "s": "up", "a": rng.random(), "b": row % 7}
        for row in range(40 * 256)
    ]
    for record in rng.sample(records[50:], 60):
        record[rng.choice([*record])] = rng.choice(oddities)
        record.pop(rng.choice([*record, *"-" * 9]), None)
    values = [json.dumps(record).encode() for record in records]
    values[3000], values[6000] = values[3000].decode(), values[6000] + b" " * MAX_RECORD_BYTES

    def read():
        extractor = Extractor(Settings(model=ModelSettings(**model)))
        steps = list(extractor.extract(Batch(values, range(len(values)))))
        tables = [step for step in steps if isinstance(step, Table)]
        rows = [
            (t.places[r], t.row(r), t.ids[r], t.times[r], t.records[r])
            for t in tables
            for r in range(len(t))
        ]
        unused = sorted((s for s in steps if not isinstance(s, Table)), key=lambda s: s.place)
        return list(map(repr, rows + unused)), {type(table.records) for table in tables}

    quickly, kinds = read()
    assert TypedMessages in kinds
    with mock.patch.object(TypedReader, "read", return_value=()):
        assert read() == (quickly, {list})


@pytest.mark.parametrize("nested", [[1, 2], {"0": 1, "1": 2}])
@pytest.mark.parametrize("stray", [5, "none of it"])
def test_a_stray_scalar_does_not_hide_what_later_records_nest_under_its_name(nested, stray):
    good = {"x": 1, "y": nested}
    _, rows, reasons = extract([good, *[{"x": 1, "y": stray}] * 20, *[good] * 600])
    assert (reasons, {row["y.1"] for row in rows[21:]}) == ({}, {2})
