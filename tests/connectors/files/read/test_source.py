"""A file as people save it gives the records of a clean one, or a message with the remedy."""

import gzip
import json
import tracemalloc
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pandas as pd
import pytest
from stream_callout.connectors._files.options import FileOptions
from stream_callout.connectors._files.read import json_values
from stream_callout.connectors._files.read import source as source_module
from stream_callout.connectors._files.read.source import FileSource
from stream_callout.connectors._records.errors import InputError, Rejection
from stream_callout.connectors._records.limits import MAX_MESSAGE_BYTES, MAX_RECORD_BYTES
from stream_callout.connectors._records.settings import FieldSettings, Settings
from stream_callout.connectors._records.tables.extractor import Extractor
from stream_callout.connectors._records.tables.table import Table

START = datetime(2024, 3, 1, tzinfo=UTC)
ROWS = [
    (i + 1, START + timedelta(hours=2 * i), "Zürich", 990.25 + i * 37 % 101, i * 7 % 13 - 6)
    for i in range(200)
]
EXPECTED = [(id_, time.timestamp(), price, delta) for id_, time, _, price, delta in ROWS]
RECORDS = [
    {"id": id_, "time": time.isoformat(), "city": city, "price": price, "delta": delta}
    for id_, time, city, price, delta in ROWS
]
JSON_LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


def table(delimiter=",", price=str, time="%Y-%m-%d %H:%M:%S", header="id,time,city,price,delta"):
    show_time = time if callable(time) else lambda moment: moment.strftime(time)
    rows = [(str(i), str(show_time(t)), city, price(p), str(d)) for i, t, city, p, d in ROWS]
    return "".join(delimiter.join(row) + "\n" for row in [header.split(","), *rows])


def continental(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


CLEAN = table()
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(content, options=None, **fields):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        settings = Settings(FieldSettings(**fields))
        result = SimpleNamespace(rows=[], places=[], reasons={}, notes=[])
        with ExitStack() as cleanup:
            options = FileOptions(**options or {})
            source = FileSource(str(path), options, settings, result.notes.append, cleanup)
            extractor = Extractor(settings, source.fields)
            for reading in source.readings():
                for step in [*reading.rejections, *extractor.extract(reading.batch)]:
                    if isinstance(step, Rejection):
                        result.reasons[step.place] = step.reason
                    elif isinstance(step, Table):
                        result.rows += zip(step.ids, step.times, *step.values.T, strict=True)
                        result.places += step.places
        result.choice = extractor.state.choice
        return result

    return read


SPELLINGS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in members": gzip.compress(CLEAN[:99].encode()) + gzip.compress(CLEAN[99:].encode()),
    "bars": table("|"),
    "aligned with spaces": table("   ", time="%Y-%m-%dT%H:%M:%S"),
    "markdown": table(" | ").replace("\n", "\n---|:---:|---|---|---\n", 1),
    "comments above": "#group,false,false,true,true\n" + table(header=",time,city,price,delta"),
    "short dotted dates": table(";", time="%d.%m.%y %H:%M"),
    "spaces after commas": table(", "),
    "semicolons and decimal commas": table(";", continental),
    "quoted decimal commas": table(price=lambda price: f'"{continental(price)}"'),
    "thousands": table(price=lambda price: f'"{price:,}"'),
    "currency": table(price=lambda price: f"${price}"),
    "day first": table(time="%d/%m/%Y %H:%M"),
    "month first": table(time="%m/%d/%Y %I:%M %p"),
    "compact dates": table(time="%Y%m%d%H%M%S"),
    "milliseconds": table(time=lambda time: int(time.timestamp() * 1000)),
    "capitals": table(header="ID,TIME,CITY,PRICE,DELTA"),
    "unnamed index": table(header=",time,city,price,delta"),
    "no header": BODY,
    "title and no header": "Prices,,,,\n" + BODY,
    "unnamed last column": table(header="id,time,city,price,"),
    "title": "Prices, March\n\n" + CLEAN,
    "export details": "Exported by,admin,,,\nRows,200,,,\n" + CLEAN,
    "group names": ",,,Money,\n" + CLEAN,
    "excel hint": "sep=;\n" + table(";"),
    "blank rows": CLEAN.replace("\n7,", "\n\n  \n,,,,\n7,"),
    "comment": CLEAN.replace("\n7,", "\n# restarted\n7,"),
    "repeated header": CLEAN.replace("\n7,", f"\n{HEADER}\n7,"),
    "totals": CLEAN + "Total,,,208000,3\n",
    "empty last column": CLEAN.replace("\n", ",\n"),
    "line break in a cell": CLEAN.replace("Zürich", '"Zü\n""rich"",\nCH"'),
    "fenced": f"```csv\n{CLEAN}```\n",
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.encode("utf-16"),
    "json lines with a comment": "// exported\n\n" + JSON_LINES,
    "json array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
    "indented objects": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "under a key": json.dumps({"count": 200, "links": [{"rel": "self"}], "data": RECORDS}),
    "under a nested key": json.dumps({"ok": True, "result": {"items": RECORDS}}, indent=1),
    "pages": "".join(
        json.dumps({"page": n, "total": 200, "rows": RECORDS[n : n + 50]}) + "\n"
        for n in range(0, 200, 50)
    ),
    "arrays on lines": "".join(json.dumps(RECORDS[n : n + 7]) + "\n" for n in range(0, 200, 7)),
    "parallel arrays": json.dumps({"lat": 47.4, "hourly": pd.DataFrame(RECORDS).to_dict("list")}),
    **{
        f"pandas {orient}": pd.DataFrame(RECORDS).to_json(orient=orient)
        for orient in ("columns", "index", "split", "table")
    },
    "row names": table(";", header="when,city,price,delta"),
    "date and time apart": table(time="%d.%m.%Y,%H:%M", header="id,Date,Time,city,price,delta"),
    "date and hour": table(time="%Y-%m-%d,%H", header="id,day,hr,city,price,delta"),
    "calendar": table(time="%H,%d,%b,%Y", header="id,Hour,Day,Month,Year,city,price,delta"),
    "json with quoted numbers": json.dumps(
        [{k: str(v) if k != "id" else v for k, v in r.items()} for r in RECORDS]
    ),
}


@pytest.mark.parametrize("chunk_bytes", [7, 1 << 16])
@pytest.mark.parametrize("name", SPELLINGS)
def test_gives_the_clean_records(read, monkeypatch, name, chunk_bytes):
    monkeypatch.setattr(source_module, "CHUNK_BYTES", chunk_bytes)
    result = read(SPELLINGS[name])
    assert (result.rows, result.reasons) == (EXPECTED, {})


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet(read, pack):
    frame = pd.DataFrame(ROWS, columns=HEADER.split(",")).astype({"time": "datetime64[ns, UTC]"})
    assert read(pack(frame.to_parquet())).rows == EXPECTED


def test_a_code_page_is_named_or_noted(read):
    content = "цена,n\n1.5,7\n2.5,3\n".encode("cp1251")
    assert "--encoding" in read(content).notes[0]
    assert read(content, {"encoding": "cp1251"}).choice.features == ("цена", "n")


def test_one_column_with_decimal_commas_is_not_two(read):
    assert [row[2:] for row in read("value\n1,5\n2,25\n3,5\n").rows] == [(1.5,), (2.25,), (3.5,)]


def test_a_word_for_totals_that_recurs_is_data(read):
    assert len(read("kind,n\nsum,4\nmean,2\nsum,9\n").rows) == 3


def test_ids_are_kept_out_however_their_names_are_spelt(read):
    assert read("USERID,Zip Code,paid\n71,10115,3\n52,80331,9\n").choice.features == ("paid",)


def test_a_lone_counter_is_the_feature(read):
    assert read("value\n" + "".join(f"{i}\n" for i in range(20))).choice.features == ("value",)


def test_a_late_value_settles_the_decimal_mark(read):
    result = read("a;b\n" + "1.234;7\n" * 300 + "2,5;7\n")
    assert (result.rows[0][2], result.rows[-1][2]) == (1234, 2.5)


@pytest.mark.parametrize(
    ("content", "flag", "fields", "first"),
    [
        ("a;b\n1.234;7\n", "--decimal", {"decimal": ","}, 1234),
        ("a\tb\n1,234\t7\n", "--decimal", {"decimal": ","}, 1.234),
        ("date,b\n01/02/1970,7\n", "--time-format dmy", {"time_format": "mdy"}, 86_400),
        ("date,b\n25570,7\n", "--time-format excel", {"time_format": "excel"}, 86_400),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(read, content, flag, fields, first):
    with pytest.raises(InputError, match=f"line 2: .* two ways; use {flag}"):
        read(content)
    assert first in read(content, **fields).rows[0]


def test_the_header_line_can_be_given(read):
    content = "name,2019,2020\na,5,9\nb,7,2\n"
    assert "--header-line" in read(content).notes[0]
    assert read(content, {"header_line": 1}).choice.features == ("2019", "2020")


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("0,2024-03-01,x,1", "4 fields, where the table has 5"),
        ("0,2024-03-01,x,1,5,2", "6 fields"),
        ('0,2024-03-01,"x,1,2', "quotation mark"),
        ("0,2024-03-01,x,inf,2", "is infinite"),
        ("x" * (2 * MAX_RECORD_BYTES), "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
@pytest.mark.parametrize("line", [2, 180])
def test_a_bad_row_costs_only_itself(read, row, reason, line):
    lines = CLEAN.splitlines()
    lines.insert(line - 1, row)
    result = read("\n".join(lines))
    assert list(result.reasons) == [line]
    assert reason in result.reasons[line]
    assert (result.rows, result.places[-1]) == (EXPECTED, len(lines))


@pytest.mark.parametrize("line", ["{broken", "hello", '{"id": 1, "price": '])
def test_a_bad_first_line_of_json_costs_only_itself(read, line):
    result = read(f"{line}\n{JSON_LINES}")
    assert (result.rows, list(result.reasons)) == (EXPECTED, [1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no records"),
        (HEADER, "no records"),
        ("name\nAda\n", "nothing to compare"),
        (b"PK\x03\x04...", "archive is damaged"),
        (b"\xd0\xcf\x11\xe0...", "save it as .xlsx or CSV"),
        (bytes(range(8)) * 100, "not text"),
        (b"PAR1 and no more", "Parquet"),
        (gzip.compress(CLEAN.encode())[:-20], "cut off"),
        (json.dumps(RECORDS)[:-1], "array is cut off"),
        (json.dumps(RECORDS, indent=1).replace('"id": 3,', '"id" 3,'), "line 17: not JSON"),
        ("[" * 100_000, "nested deeper"),
        ('[{"a": "' + "x" * MAX_MESSAGE_BYTES, "larger than the limit"),
        ("a," * 20_000, "more fields than the limit"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "bytes",
)
def test_a_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("item", ['{"a": [1, "]}\\"["], "b": {}}', "[1, 2]", '"text"'])
def test_an_object_past_its_limit_is_refused_without_being_parsed(read, monkeypatch, item):
    limit = 4 * MAX_RECORD_BYTES
    monkeypatch.setattr(json_values, "MAX_DOCUMENT_BYTES", limit)
    monkeypatch.setattr(json_values, "MAX_RECORD_BYTES", limit // 64)
    items = ",\n ".join([item] * (3 * limit // len(item)))
    content = f'{{\n "data": [{items}]}}'.encode()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="line 1: the JSON object is larger than the limit"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 4 * limit
    finally:
        tracemalloc.stop()


def test_large_objects_follow_each_other_whatever_their_texts_hold(read):
    rows = [record | {"city": '}]"\\' * 4000} for record in RECORDS]
    pages = [json.dumps({"rows": rows[n : n + 100]}, indent=1) for n in (0, 100)]
    assert min(map(len, pages)) > 2 * MAX_RECORD_BYTES
    assert read("\n".join(pages)).rows == EXPECTED
