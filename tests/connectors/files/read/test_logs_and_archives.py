"""Logs, workbooks and ZIP archives, and their limits."""

import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest
from stream_callout.connectors._files.read import archives, excel

from tests.connectors.exports import ODD_ROW, minute, odd_one, piped, readings, write_table

ROWS = [(minute(row), int(value)) for row, value in enumerate(readings(900, is_odd=True))]
APACHE_TIME = "[{0:%d/%b/%Y:%T} +0000]"
W3C_HEAD = "#Version: 1.0\n#Fields: date time c-ip cs-method sc-bytes\n"
LOGS = {
    "common": f'10.0.0.1 - - {APACHE_TIME} "GET /a HTTP/1.0" 200 {{1}}',
    "combined": f'::1 - bob {APACHE_TIME} "GET /a?q=\\" HTTP/2.0" 200 {{1}} "-" "curl/8 (x)"',
    "with a site and a duration": f'x.example:80 ::1 - - {APACHE_TIME} "-" 400 - "-" "-" rt={{1}}',
    "logfmt": 'ts={0:%FT%TZ} level=info msg="said \\"hi\\"" cached took={1}ms',
    "logfmt after a prefix": '{0:%FT%T+00:00} app[router]: path="/" took={1}000µs',
    "w3c": "{0:%F %T} 10.0.0.1 GET {1}",
}


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_is_read_and_a_bad_line_costs_only_itself(cli, kind):
    lines = [LOGS[kind].format(*row) for row in ROWS]
    lines.insert(3, "panic: it broke")
    Path("app.log").write_text(W3C_HEAD * (kind == "w3c") + "\n".join(lines))
    result = cli("annotate app.log")
    assert (odd_one(result)["seq"], odd_one(result)["time"]) == (160, ROWS[160][0].timestamp())
    assert f"rejected 1 of {len(lines)} records" in result.stderr
    assert "read as" in result.stderr


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Quarterly figures"])
    sheet = book.create_sheet("Meter")
    for row in [["Meter 7"], [], ["Date", "Time", "kW", "Note"]]:
        sheet.append(row)
    for time, value in ROWS:
        sheet.append([time.date(), time.time(), value])
    book.save(tmp_path / "book.xlsx")


@pytest.mark.usefixtures("workbook")
def test_a_workbook_is_read_from_the_sheet_with_data(cli):
    result = cli("annotate book.xlsx")
    event = odd_one(result)
    assert (event["source"]["line"], event["time"]) == (ODD_ROW + 4, ROWS[ODD_ROW][0].timestamp())
    assert 'reading the sheet "Meter", of "Sheet", "Meter"; see --part' in result.stderr
    assert 'there is no sheet "Other"' in cli("annotate book.xlsx --part Other").stderr


@pytest.mark.usefixtures("workbook")
def test_a_workbook_that_cannot_be_read_gets_the_remedy(cli, monkeypatch):
    monkeypatch.setattr(excel, "MAX_SHEET_BYTES", 1000)
    assert "save the sheet as CSV" in cli("annotate book.xlsx").stderr
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert 'install the extra "excel"' in cli("annotate book.xlsx").stderr


def write_archive(members):
    with zipfile.ZipFile("data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_an_archive_gives_its_only_data_or_asks(cli):
    write_table("time,v", ROWS)
    members = {"README.txt": "Hello", "in/data.csv": Path("data.csv").read_text()}
    write_archive(members)
    assert odd_one(cli("annotate data.zip"))["seq"] == ODD_ROW
    assert odd_one(cli(f"annotate {piped('data.zip')}"))["seq"] == ODD_ROW
    write_archive(members | {"other.csv": "v\n1\n"})
    assert '--part: "in/data.csv", "other.csv"' in cli("annotate data.zip").stderr
    assert odd_one(cli("annotate data.zip --part data.csv"))["seq"] == ODD_ROW


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (lambda: {"a.csv": b"0" * (archives.ANY_RATIO_BYTES + 1)}, "200 times its size"),
        (lambda: dict.fromkeys(map(str, range(archives.MAX_MEMBERS + 1)), ""), "more files than"),
        (lambda: {"inner.zip": b"PK\x03\x04"}, "damaged or cut off"),
        (lambda: {excel.WORKBOOK: "<"}, "the workbook cannot be read"),
    ],
)
def test_an_archive_past_a_limit_or_broken_is_refused(cli, members, message):
    write_archive(members())
    result = cli("annotate data.zip")
    assert result.exit_code == 1
    assert message in result.stderr


def test_a_load_balancer_s_log_is_a_table(cli):
    line = (
        'https {:%FT%TZ} app/x 10.0.0.1:5 10.0.0.2:80 0.001 {} 200 34 "GET / HTTP/1.1" "a b" - x\n'
    )
    rows = enumerate(readings(9, is_odd=True))
    Path("alb.log").write_text("".join(line.format(minute(row), value) for row, value in rows))
    assert odd_one(cli("annotate alb.log"))["time"] == minute(ODD_ROW).timestamp()
