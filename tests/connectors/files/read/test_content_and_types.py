"""What a file holds or declares wins over its names, and no guess changes a value."""

import random
from datetime import timedelta
from pathlib import Path

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import xlwt

from tests.connectors.exports import ODD_ROW, ROWS, minute, odd_one, piped, readings, write_table

ODD, CALM = readings(500, is_odd=True), readings(20)
TIMES = [minute(row).replace(tzinfo=None) for row in range(ROWS)]


@pytest.mark.parametrize("name", ["invoice", "receipt", "order_no", "sku", "user_id"])
@pytest.mark.parametrize(
    "spell",
    [str, "{:.2f} EUR".format, "${:.0f}".format, lambda amount: f"${round(amount * 2) / 2:.2f}"],
)
def test_amounts_are_a_feature_under_the_name_of_an_id(cli, name, spell):
    write_table(f"{name},tip", zip(map(spell, ODD), CALM, strict=True))
    assert odd_one(cli("annotate data.csv"))["seq"] == ODD_ROW


@pytest.mark.parametrize("spell", ["{}.0", "2024.{}", "{}A"])
def test_ids_that_look_a_little_like_amounts_stay_ids(cli, spell):
    write_table("invoice,tip", [(spell.format(1001 + 3 * n), tip) for n, tip in enumerate(CALM)])
    assert "features: tip; id: invoice;" in cli("annotate data.csv").stderr


@pytest.mark.parametrize("name", ["Src Port", "L4_SRC_PORT", "tcp.srcport", "port_src", "SPT"])
def test_a_port_is_no_amount_but_an_export_is(cli, name):
    ports = random.Random(0).sample(range(49_152, 65_536), ROWS)
    write_table(f"{name},export", zip(ports, map(round, ODD), strict=True))
    assert f"features: export; left out: {name} (id)" in cli("annotate data.csv").stderr


@pytest.mark.parametrize("unit", [" MiB", "MiB", " rpm", "ms", ".0V"])
def test_a_quantity_is_a_number_though_it_has_few_values_at_first(cli, unit):
    values = [(2, 5, 9)[row // 50] if row < 150 else round(ODD[row] / 100) for row in range(ROWS)]
    values[ODD_ROW] = 90_000
    write_table("used,v", zip((f"{value}{unit}" for value in values), CALM, strict=True))
    assert odd_one(cli("annotate data.csv"))["seq"] == ODD_ROW


@pytest.mark.parametrize("whole", ['{"data":[\n%s\n]}', '{"n": 1, "data": [%s]}', "%s,"])
def test_json_with_a_record_and_a_comma_on_each_line_is_not_json_lines(cli, whole):
    Path("data.json").write_text(whole % ",\n".join(f'{{"amount": {value}}}' for value in ODD))
    result = cli("annotate data.json")
    assert (odd_one(result)["seq"], result.exit_code) == (ODD_ROW, 0)


def test_an_m_alone_is_not_taken_for_minutes(cli):
    Path("pods.log").write_text("".join(f"pod=web cpu={value:.0f}m\n" for value in ODD))
    assert odd_one(cli("annotate pods.log"))["seq"] == ODD_ROW


def test_among_other_durations_it_is(cli):
    spans = ["1.5m" if row == ODD_ROW else f"{value}ms" for row, value in enumerate(ODD)]
    Path("jobs.log").write_text("".join(f"job=sync took={span}\n" for span in spans))
    assert odd_one(cli("annotate jobs.log"))["seq"] == ODD_ROW


@pytest.mark.parametrize(
    "block",
    [
        "{0:%d/%m/%Y %H:%M}\nPing: {1} ms\nDownload: {2} Mbits/s\n",
        "{0:%a %b %d %T UTC %Y}\nMemFree:   {1} kB\nSwap Free: {2} kB\n\n",
        "{0:%F %T}\ntemp={1}\nhumidity={2}\n",
        "Time: {0:%F %T}\nload: {1}\nidle: {2}%\n---\n",
        "Ping: {1} ms\nUpload: {2} Mbits/s\n",
        "{0:%F %T}\nping:{1:.0f}ms\nupload:{2:.0f}Mbit\n",
    ],
)
def test_blocks_that_make_no_table_are_refused(cli, block):
    Path("data.log").write_text("".join(map(block.format, TIMES, ODD, CALM)))
    result = cli("annotate data.log")
    assert (result.exit_code, result.lines) == (1, [])
    assert "nothing to compare" in result.stderr


@pytest.mark.parametrize(
    "head",
    [
        "#fields\tts\tfrom\tto\tagent\tbytes\n#types\ttime\tport\tport\tstring\tcount",
        "#fields\tts\tid.orig_p\tid.resp_p\tagent\tbytes",
        "#fields\tts\tsrcport\tDestination Port\tagent\tbytes",
    ],
)
@pytest.mark.parametrize("is_piped", [False, True])
def test_ports_are_no_amounts_and_zeek_has_no_quoting(cli, head, is_piped):
    rng, agents = random.Random(0), ['"Mozilla/5.0 (X11', "curl/8", '"a" "b"']
    ports = zip(rng.sample(range(49152, 65536), ROWS), rng.choices([80, 443], k=ROWS), strict=True)
    rows = [
        (minute(row).timestamp(), *pair, rng.choice(agents), ODD[row])
        for row, pair in enumerate(ports)
    ]
    write_table(head, rows, "http.log", "\t")
    result = cli(f"annotate {piped('http.log') if is_piped else 'http.log'}")
    assert (result.exit_code, odd_one(result)["seq"]) == (0, ODD_ROW)
    assert f"features: bytes; categories: {head.split(chr(9))[3]}, agent;" in result.stderr


WAITS = [timedelta(seconds=value) for value in ODD]


@pytest.mark.parametrize("unit", ["ms", "ns"])
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_duration_in_parquet_is_an_amount_under_any_name(cli, unit, is_nested):
    waits = pyarrow.array(WAITS, pyarrow.duration(unit))
    column = pyarrow.StructArray.from_arrays([waits], ["ts"]) if is_nested else waits
    pyarrow.parquet.write_table(pyarrow.table({"at": TIMES, "timestamp": column}), "data.parquet")
    event = odd_one(cli("annotate data.parquet"))
    assert event["time"] == minute(ODD_ROW).timestamp()


@pytest.mark.parametrize(
    ("kind", "never"),
    [
        *((pyarrow.timestamp(unit, "Asia/Tokyo"), 2**63 - 1) for unit in ("ms", "us", "ns")),
        (pyarrow.timestamp("us"), -(2**63)),
        (pyarrow.date32(), 2**31 - 1),
    ],
    ids=str,
)
def test_a_moment_that_means_never_is_missing(cli, kind, never):
    ends = pyarrow.array([never if row == 3 else 20_000 for row in range(ROWS)], kind)
    pyarrow.parquet.write_table(pyarrow.table({"time": TIMES, "ends": ends, "v": ODD}), "data")
    result = cli("annotate data --output rows.csv")
    assert (result.exit_code, odd_one(result)["seq"]) == (0, ODD_ROW)
    ends = [row.split(",")[1] for row in Path("rows.csv").read_text().splitlines()[1:]]
    assert [row for row, end in enumerate(ends) if not end] == [3]


def test_a_duration_in_a_workbook_is_an_amount(cli):
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    new.active.append(["when", "wait"])
    sheet = old.add_sheet("Calls")
    sheet.write(0, 0, "when"), sheet.write(0, 1, "wait")
    dated, elapsed = (xlwt.easyxf(num_format_str=f) for f in ("YYYY-MM-DD hh:mm", "[h]:mm:ss"))
    for row, (time, wait) in enumerate(zip(TIMES, WAITS, strict=True), 1):
        new.active.append([time, wait])
        sheet.write(row, 0, time, dated)
        sheet.write(row, 1, wait / timedelta(days=1), elapsed)
    new.save("book.xlsx"), old.save("book.xls")
    for name in ("book.xlsx", "book.xls"):
        assert odd_one(cli(f"annotate {name}"))["time"] == minute(ODD_ROW).timestamp()
