"""Nothing is replaced, deleted or put in one model because a part of its identity is the same."""

import random

import pytest

from tests.connectors.exports import (
    ODD_ROW,
    ROWS,
    minute,
    odd_one,
    piped,
    readings,
    write_lines,
    write_table,
)

ODD, CALM = readings(50, is_odd=True), readings(51)


def change(op, table, **row):
    side = "before" if op == "d" else "after"
    return {side: row or None, "source": {"connector": "postgresql", "table": table}, "op": op}


def actions(result):
    line = odd_one(result)["source"]
    return [event["action"] for event in result.lines if event["source"] == line]


def order_lines(first, op="c"):
    """Three lines an order. The gross amount is on a middle one."""
    keys = ({first: 7000 + row // 3, "line": 1 + row % 3} for row in range(ROWS))
    return [change(op, "lines", **key, amount=v) for key, v in zip(keys, ODD, strict=True)]


@pytest.mark.parametrize(("first", "op"), [("order_id", "c"), ("order_id", "u"), ("id", "r")])
def test_the_lines_of_an_order_do_not_replace_each_other(cli, first, op):
    delete = change("d", "lines", **{first: 7000 + ODD_ROW // 3, "line": 1})
    write_lines([*order_lines(first, op), delete])
    result = cli("annotate data.jsonl")
    assert actions(result) == ["raised"]
    assert 'the key of "lines" is unknown, so no row replaces another' in result.stderr
    assert f"line {ROWS + 1}: the deleted row's key is unknown; see --id-field" in result.stderr
    assert len(cli("rank data.jsonl").lines) == ROWS


@pytest.mark.parametrize(("line", "expected"), [(1, ["raised"]), (2, ["raised", "cleared"])])
def test_a_key_may_have_several_columns(cli, line, expected):
    order = 7000 + ODD_ROW // 3
    write_lines([*order_lines("order_id"), change("d", "lines", order_id=order, line=line)])
    result = cli("annotate data.jsonl --id-field after.order_id,after.line")
    assert (result.exit_code, actions(result)) == (0, expected)
    assert odd_one(result)["id"] == f"after.order_id={order},after.line=2"
    assert "features: after.amount;" in result.stderr


def test_a_row_that_is_sent_again_or_made_again_leaves_its_key_in_force(cli):
    rows = [change("c", "orders", id=id_, amount=amount) for id_, amount in enumerate(ODD)]
    again = [rows[5], change("d", "orders", id=6), change("c", "orders", id=6, amount=50)]
    write_lines([*rows, *again, change("d", "orders", id=ODD_ROW)])
    assert actions(cli("annotate data.jsonl")) == ["raised", "cleared"]


@pytest.mark.parametrize("flags", ["", "--model-per none"])
@pytest.mark.parametrize(("table", "cleared"), [("fees", []), ("orders", ["cleared"])])
def test_a_truncate_clears_its_own_table_only(cli, flags, table, cleared):
    rows = [
        change("c", name, id=id_, amount=values[id_])
        for id_ in range(ROWS)
        for name, values in (("orders", ODD), ("fees", CALM))
    ]
    write_lines([*rows, change("t", table)])
    assert actions(cli(f"annotate data.jsonl {flags}")) == ["raised", *cleared]


@pytest.mark.parametrize(("flags", "every"), [("", 2), ("--window 200", 60)])
def test_a_value_that_an_update_left_out_is_as_it_was_or_else_missing(cli, flags, every):
    rng = random.Random(0)
    rows = [
        {"id": id_, "amount": rng.uniform(45, 55), "terms": rng.choice(["long " * 999, "short"])}
        for id_ in range(600)
    ]
    updates = [row | {"terms": "__debezium_unavailable_value"} for row in rows[::every]]
    write_lines(
        [
            *(change("c", "deals", **row) for row in rows),
            *(change("u", "deals", **row) for row in updates),
        ]
    )
    result = cli(f"annotate data.jsonl {flags}")
    assert "categories: after.terms;" in result.stderr
    assert (result.exit_code, result.lines) == (0, [])


def test_all_that_flattening_adds_is_left_out(cli):
    added = (
        {"__op": "c", "__source_thread": row * 7 % 11, "__ts_ns": row**3} for row in range(ROWS)
    )
    write_lines({"id": id_, "amount": ODD[id_]} | own for id_, own in enumerate(added))
    assert "features: amount; id: id; left out: nothing" in cli("annotate data.jsonl").stderr


@pytest.mark.parametrize("is_piped", [False, True])
def test_an_object_names_the_models_by_all_of_its_fields(cli, is_piped):
    fleet = [{"job": "api"}, {"job": "api", "code": "500"}, {"code": "200", "job": "api"}]
    write_lines(
        {"timestamp": minute(row).isoformat(), "value": str(values[row]), "labels": labels}
        for row in range(ROWS)
        for labels, values in zip(fleet, (readings(80_000), ODD, readings(95_000)), strict=True)
    )
    name = piped("data.jsonl") if is_piped else "data.jsonl"
    result = cli(f"annotate {name} --model-per labels")
    assert (odd_one(result)["model"], odd_one(result)["seq"]) == (
        "labels.code=500,labels.job=api",
        ODD_ROW,
    )
    assert "no record has" not in result.stderr


@pytest.mark.parametrize("flags", ["", "--model-per kind"])
def test_a_vector_keeps_the_length_of_its_own_model(cli, flags):
    records = [
        {"ts": minute(row).isoformat(), "kind": kind, "v": vector}
        for row in range(ROWS)
        for kind, vector in (("load", [CALM[row]] * 3), ("octets", [CALM[row], ODD[row]]))
    ]
    records[1]["v"] = [50]  # A stray first record does not set it.
    records[2 * ODD_ROW + 10]["v"] = [50, 50]
    write_lines(records)
    result = cli(f"annotate data.jsonl {flags}")
    assert odd_one(result)["model"] == "octets"
    assert f'line {2 * ODD_ROW + 11}: "v" has length 2, where 3 is expected' in result.stderr
    assert f"rejected 1 of {2 * ROWS} records" in result.stderr


def growing_fleet(joins_at, *, is_steady=True):
    rng, later = random.Random(0), readings(900, is_odd=True)
    rows = [(row, "web1", value) for row, value in enumerate(readings(40, rows=joins_at + ROWS))]
    rows += [(joins_at + row, "web2", value) for row, value in enumerate(later)]
    times = (minute(row + (0 if is_steady else 9 * rng.random())) for row, _, _ in rows)
    timed = [(time, host, cpu) for time, (_, host, cpu) in zip(times, rows, strict=True)]
    write_table("time,host,cpu", sorted(timed))


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize("joins_at", [300, 3000])
def test_a_host_that_joins_later_gets_a_model_of_its_own(cli, joins_at, is_piped):
    growing_fleet(joins_at)
    result = cli(f"annotate {piped('data.csv') if is_piped else 'data.csv'}")
    assert [event for event in result.lines if event["alert"]] == [odd_one(result)]
    assert (odd_one(result)["model"][-4:], odd_one(result)["seq"]) == ("web2", ODD_ROW)


def test_where_the_records_are_no_series_a_later_host_gets_the_flag_named(cli):
    growing_fleet(300, is_steady=False)
    result = cli(f"annotate {piped('data.csv')}")
    assert "if host names a series, use --model-per" in result.stderr


def test_a_host_s_new_state_is_no_new_series(cli):
    states = ("up" if row < ODD_ROW else "down" for row in range(ROWS))
    write_table("time,host_state,cpu", zip(map(minute, range(ROWS)), states, ODD, strict=True))
    assert odd_one(cli(f"annotate {piped('data.csv')}"))["model"] == "default"
