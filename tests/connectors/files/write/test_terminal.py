"""What a person reads on a terminal."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from stream_callout.connectors._cli import main
from stream_callout.connectors._files.write.terminal import Terminal
from stream_callout.connectors._records.values.wording import duration

from tests.connectors.monitoring.events import burst
from tests.connectors.monitoring.faults import fleet

TUTORIAL = Path(__file__).parents[4] / "docs" / "tutorial.md"


def invoke(*arguments):
    with pytest.raises(SystemExit):
        main(arguments)


@pytest.fixture
def screen(capsys, monkeypatch):
    """Call a function as if on a terminal, and give the lines that it printed."""

    def show(function):
        with monkeypatch.context() as patch:
            for stream in (sys.stdout, sys.stderr):
                patch.setattr(stream, "isatty", lambda: True)
            patch.setenv("TERM", "dumb")
            function()
        return [" ".join(line.split()) for line in capsys.readouterr().err.splitlines() if line]

    return show


@pytest.fixture
def run(screen, tmp_path):
    """Run a command on ordinary orders, a huge one on line 702, and ten alike from line 902 on."""
    values = np.random.default_rng(0).uniform(50, 51, (1200, 2))
    values[700, 0] = 2_194_620
    values[900:910, 1] += 900
    np.savetxt(tmp_path / "orders.csv", values, "%.4f", ",", header="amount,weight", comments="")
    return lambda *arguments: screen(lambda: invoke(*arguments, str(tmp_path / "orders.csv")))


def test_the_summary_leads_with_the_incidents_worst_first(run):
    lines = run("annotate")
    start = next(n for n, line in enumerate(lines) if re.fullmatch(r"2 incidents, \d alerts", line))
    far, why, cluster, _, total = lines[start + 1 : start + 6]
    assert re.fullmatch("(critical|warning) global line 702 1 outlier", far)
    assert why.startswith("amount is 2,194,620, ")
    assert re.fullmatch("(critical|warning) collective line 902 10 outliers", cluster)
    assert total == "11 outliers in 1,200 records"
    assert len([line for line in lines[:start] if "line 9" in line]) == 1


def test_an_incident_is_listed_with_the_line_and_the_id_of_its_start(screen, tmp_path):
    amounts = np.random.default_rng(0).uniform(50, 51, 1000)
    amounts[900:903] = 900, 901, 5000
    rows = [f"order-{row},{amount}" for row, amount in enumerate(amounts)]
    (tmp_path / "orders.csv").write_text("\n".join(["id,amount", *rows]))
    lines = screen(lambda: invoke("annotate", str(tmp_path / "orders.csv")))
    [listed] = [n for n, line in enumerate(lines) if line.endswith(" 3 outliers")]
    assert lines[listed].endswith("line 902 id order-900 3 outliers")
    assert lines[listed + 1].startswith("amount is 5,000, ")


def test_the_tutorials_incidents_are_as_it_quotes_them(screen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_file, command, quoted = re.findall(r"```\w+\n(.*?)```", TUTORIAL.read_text(), re.S)[:3]
    exec(make_file, {})
    lines = screen(lambda: invoke(*command.split()[2:]))
    facts = [" ".join(line.split()) for line in quoted.splitlines() if " is " not in line]
    assert len(facts) == 4
    assert set(facts) <= set(lines)


@pytest.mark.parametrize(("step", "incidents"), [(60, "1 incident"), (86_400, "2 incidents")])
def test_spikes_twenty_records_apart_are_one_incident_unless_those_take_days(
    screen, tmp_path, step, incidents
):
    sales = np.random.default_rng(0).uniform(95, 105, 500)
    sales[[400, 420]] = 300
    table = np.column_stack([1_700_000_000 + step * np.arange(500), sales])
    np.savetxt(tmp_path / "sales.csv", table, "%.2f", ",", header="time,sales", comments="")
    lines = screen(lambda: invoke("annotate", str(tmp_path / "sales.csv"), "--min-change", "50"))
    assert f"{incidents}, {incidents.replace('incident', 'alert')} (times in UTC)" in lines


def test_a_zone_that_fails_is_one_entry_of_the_summary(screen, tmp_path):
    (tmp_path / "fleet.jsonl").write_text("\n".join(fleet()))
    lines = screen(lambda: invoke("annotate", str(tmp_path / "fleet.jsonl")))
    zone, why, members, first, _, second = lines[
        lines.index("3 incidents, 14 alerts (times in UTC)") + 1 :
    ][:6]
    assert "12 of 30 hosts, all with zone eu-1a 40 min, 108 outliers" in zone
    assert re.match(r"web-\d\d: load is", why)
    assert sorted(members.split(", ")) == [f"web-{n:02}" for n in range(12)]
    assert ("model web-20" in first, "model web-25" in second) == (True, True)


def test_times_are_shown_in_the_zone_that_they_were_read_in(screen, tmp_path):
    loads = np.random.default_rng(0).uniform(95, 105, 300)
    loads[250] = 900
    rows = [f"2026-07-01 {n // 60:02}:{n % 60:02},{load}" for n, load in enumerate(loads)]
    (tmp_path / "load.csv").write_text("\n".join(["time,load", *rows]))
    lines = screen(
        lambda: invoke("annotate", str(tmp_path / "load.csv"), "--timezone", "Asia/Tokyo")
    )
    assert "1 incident, 1 alert (times in Asia/Tokyo)" in lines
    assert sum("2026-07-01 04:10:00 line 252" in line for line in lines) == 2


def test_a_micro_cluster_is_one_line_of_a_ranking(run):
    lines = [line for line in run("rank", "--top", "3") if " line " in line]
    assert [line.split()[1] for line in lines] == ["global", "collective", "normal"]
    assert lines[1].endswith("micro-cluster of 10")
    assert lines[2].startswith("12 ")


def test_a_micro_cluster_is_told_of_once_however_its_events_are_batched(screen):
    def show():
        terminal, events = Terminal(), burst(100, 50)
        for batch in (events[:8], events[8:30], events[30:]):
            terminal.show_events(batch)

    line, _ = screen(show)
    assert line.startswith("raised collective")
    assert "micro-cluster of 6 ALERT" in line


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.25, "0.25 s"), (90, "1 min 30 s"), (3600, "1 h"), (7530, "2 h 5 min"), (1e6, "11 d 13 h")],
)
def test_a_length_of_time_reads_as_people_say_it(seconds, words):
    assert duration(seconds) == words
