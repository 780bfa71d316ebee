"""`--bands` in the rows of `--output`."""

import csv
from pathlib import Path

import pytest

from tests.connectors.exports import ODD_ROW, minute, odd_one, readings, write_table

ENDS = ("expected", "low", "high")


def judged(delimiter=","):
    return list(csv.DictReader(Path("out.csv").read_text().splitlines(), delimiter=delimiter))


@pytest.fixture
def hosts(cli):
    levels = {"a": readings(100, is_odd=True), "b": readings(5000)}
    rows = [(minute(i), host, own[i], 7) for i in range(180) for host, own in levels.items()]
    write_table("time,host,load,=cores", [*rows, (minute(180), "a", "", "")])


@pytest.mark.usefixtures("hosts")
def test_each_row_has_the_band_that_it_was_judged_by(cli):
    why = odd_one(cli("annotate data.csv --output out.csv --bands")).get("explanation")
    *rows, gap = judged()
    added = [f"{name}_{end}" for name in ("load", "'=cores") for end in ENDS]
    assert list(gap)[7:] == ["outlier_reason", *added]
    assert {rows[0][name] for name in added} == {gap[name] for name in added} == {""}
    odd = rows.pop(2 * ODD_ROW)
    told = [why["features"][0][end] for end in ENDS]
    assert [float(odd[f"load_{end}"]) for end in ENDS] == pytest.approx(told)
    for row in rows[200:]:
        expected, low, high = (float(row[f"load_{end}"]) for end in ENDS)
        assert low < float(row["load"]) < high < 1.5 * expected


@pytest.mark.usefixtures("hosts")
def test_bands_change_nothing_else(cli):
    events, rows = cli("annotate data.csv --output out.csv --report r.html").lines, judged()
    assert list(rows[0])[-1] == "outlier_reason"
    assert cli("annotate data.csv --output out.csv --bands").lines == events
    assert all(row.items() < wider.items() for row, wider in zip(rows, judged(), strict=True))


@pytest.mark.usefixtures("hosts")
def test_intervals_have_bands_too(cli):
    cli("annotate data.csv --output out.csv --bands --every 2m --model-per host")
    assert {row["count_expected"] for row in judged()[100:170]} == {"2"}


def test_bands_have_the_decimal_mark_of_the_file(cli):
    rows = [(minute(i), str(x).replace(".", ",")) for i, x in enumerate(readings(100))]
    write_table("time;load", rows, delimiter=";")
    cli("annotate data.csv --output out.csv --bands")
    assert float(judged(";")[-1]["load_high"].replace(".", "!").replace(",", ".")) > 100


@pytest.mark.usefixtures("hosts")
def test_bands_that_would_go_nowhere_are_refused(cli):
    result = cli("annotate data.csv --bands")
    assert (result.exit_code, "--bands needs --metrics-port" in result.stderr) == (2, True)
