"""Tables as tools write them give the records of a plain one."""

import random
from pathlib import Path

import pandas as pd
import pytest
import xlwt

from tests.connectors.exports import ODD_ROW, ROWS, minute, odd_one, piped, readings

VALUES = readings(20, is_odd=True)
TIMES = [minute(row) for row in range(ROWS)]


def table(head, row, again_after=ROWS, end=""):
    """Fill in `{t}` for the time, `{n}` for the row's number and `{v}` for its value."""
    lines = [
        (head * (n % again_after == 0) + row).format(t=time, n=n + 1, v=value, s=time.timestamp())
        for n, (time, value) in enumerate(zip(TIMES, VALUES, strict=True))
    ]
    return "".join(lines) + end


ZEEK = "#separator \\x09\n#set_separator\t,\n#open\t2024-03-13-00-00-00\n"
VMSTAT = "procs --io-- ---timestamp---\n r  kw {0}\n"
TOOLS = {
    "zeek": table(
        ZEEK + "#fields\tts\tuid\tkw\n#types\ttime\tstring\tcount\n",
        "{s}\tC{n}x\t{v}\n",
        70,
        "#close\t2024-03-14-00-00-00\n",
    ),
    "zeek with two fields": table(ZEEK + "#fields\tts\tkw\n", "{s}\t{v}\n", end="#close\tnow\n"),
    "zeek, saved with quotes": table(ZEEK + "#fields\tts\tkw\n", '"{s}"\t"{v}"\n'),
    "numpy": table("# made by a script\n# time kw\n", "{s} {v}\n"),
    "matlab": table("% time kw r\n", "{s} {v} 1\n"),
    "iis": table(
        "#Software: IIS 10.0\n#Fields: date time cs-uri agent kw\n",
        "{t:%F %T} /a Mozilla/5.0+(X11;+Linux,+x64) {v}\n",
        50,
    ),
    "vmstat": table(VMSTAT.format("UTC"), " 1 {v}  {t:%F %T}\n", 21),
    "vmstat with a zone": table(VMSTAT.format(""), " 1 {v}\t{t:%F %T} UTC\n", 21),
    "a banner as wide as the table": table(
        "--a-- --b-- --c--\nr kw date\n", "1 {v} {t:%FT%T}\n", 9
    ),
    "a time in front of each line": table(
        "{t:%F %T} procs --io--\n{t:%F %T} r b kw\n", "{t:%F %T} 1 0 {v}\n", 21
    ),
    "one name for a date and a time": table("time kw r\n", "{t:%F %T} {v} 1\n"),
    "iostat": "Linux 6.1.0 (web) \t03/13/2024 \t_x86_64_\t(2 CPU)\n\n"
    + table("{t:%m/%d/%Y %I:%M:%S %p}\navg-cpu:  kw %nice %idle\n", "     {v} 0.00 1.00\n\n", 1),
    "r with a date first": table('"Date";"kw"\n', '"{n}";"{t:%F %T}";{v}\n'),
    "r with commas": table('"time","kw"\n', '"{n}",{t:%F %T},{v}\n'),
    "r without quotes": table("timestamp\tkw\n", "{n}\t{t:%F %T}\t{v}\n"),
    "r with an id first": table('"id" "time" "kw"\n', '"r{n}" {n} "{t:%F %T}" {v}\n'),
}


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize("tool", TOOLS)
def test_the_header_is_found(cli, tool, is_piped):
    Path("data.log").write_text(TOOLS[tool])
    result = cli(f"annotate {piped('data.log') if is_piped else 'data.log'} --output out.csv")
    event = odd_one(result)
    assert (result.exit_code, event["seq"], event["time"]) == (
        0,
        ODD_ROW,
        TIMES[ODD_ROW].timestamp(),
    )
    assert "90000.0" in TOOLS[tool].splitlines()[event["source"]["line"] - 1]
    assert pd.read_csv("out.csv", sep=None, engine="python").kw.tolist() == VALUES


def test_fields_that_are_declared_anew_are_followed(cli):
    lines = TOOLS["zeek with two fields"].splitlines()
    later = ["#fields\tkw\tts", *("\t".join(line.split("\t")[::-1]) for line in lines[150:-1])]
    Path("data.log").write_text("\n".join([*lines[:150], *later]))
    assert odd_one(cli("annotate data.log"))["time"] == TIMES[ODD_ROW].timestamp()


@pytest.mark.parametrize(
    ("usual", "mark", "expected"), [(1000, ",", 90_000), (1000, ".", 90_000), (1, ",", 90)]
)
@pytest.mark.parametrize("delimiter", ";\t")
def test_the_other_values_show_what_a_mark_before_three_digits_is(
    cli, usual, mark, expected, delimiter
):
    rng = random.Random(0)
    cells = [f"{rng.randint(900, 1100):,}" for _ in TIMES]
    cells = [cell if "," in cell or usual > 1 else "1" for cell in cells]
    cells[ODD_ROW] = "90,000"
    rows = [
        f"{t:%F %T}{delimiter}{c.replace(',', mark)}" for t, c in zip(TIMES, cells, strict=True)
    ]
    Path("data.csv").write_text("\n".join([f"sep={delimiter}", f"Time{delimiter}Value", *rows]))
    result = cli("annotate data.csv")
    assert [e["explanation"]["features"][0]["value"] for e in result.lines] == [expected]
    assert "see --decimal" in result.stderr


def test_a_workbook_of_the_old_kind(cli):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm:ss")
    book.add_sheet("Cover").write(0, 0, "Readings")
    sheet = book.add_sheet("Data")
    for column, name in enumerate(["id", "when", "kw"]):
        sheet.write(1, column, name)
    for row, (time, value) in enumerate(zip(TIMES, VALUES, strict=True), 2):
        sheet.write(row, 0, row)
        sheet.write(row, 1, time.replace(tzinfo=None), dated)
        sheet.write(row, 2, value)
    book.save("book.xls")

    event = odd_one(cli("annotate book.xls --output out.csv"))

    assert (event["time"], event["id"]) == (TIMES[ODD_ROW].timestamp(), ODD_ROW + 2)
    assert event["source"]["line"] == ODD_ROW + 3
    assert pd.read_csv("out.csv").kw.tolist() == VALUES


def test_a_whole_number_after_a_time_is_no_part_of_it(cli):
    cells = [round(value) if row % 5 == 0 else value for row, value in enumerate(VALUES)]
    rows = "".join(f"{time:%F %T},{cell}\n" for time, cell in zip(TIMES, cells, strict=True))
    Path("data.csv").write_text(f"when,kw\n{rows}")
    assert odd_one(cli("annotate data.csv"))["seq"] == ODD_ROW
