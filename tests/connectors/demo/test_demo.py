"""The demo, in a pipe and on a terminal."""

import os
import re
import subprocess
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner
from stream_callout.connectors._cli import main
from stream_callout.connectors._demo import deployment, streams
from stream_callout.connectors._demo.scatter import Scatter
from stream_callout.connectors._kafka.client.errors import StreamError

from stream_callout import Annotator, OutlierType
from tests.connectors.kafka.harness import COMMAND, PATIENCE_SECONDS
from tests.services.terminal import on_a_terminal

VERDICTS = ["global", "local", "collective", "normal"]


@pytest.fixture(scope="module")
def piped():
    """What the demo prints where nothing but ASCII can be shown, and no program is on PATH."""
    environment = {**os.environ, "PYTHONIOENCODING": "ascii", "PATH": "", "COLUMNS": "80"}
    environment.pop("FORCE_COLOR", None)
    return subprocess.check_output(
        [COMMAND, "demo"], env=environment, text=True, timeout=PATIENCE_SECONDS
    )


def last_verdicts(stream):
    rows = np.array([list(record.values()) for record in stream.records])
    return {
        event.seq: "normal" if event.action == "cleared" else event.type
        for event in Annotator().insert_many(rows).events
    }


def test_a_pipe_gets_plain_events_of_each_type_and_a_global_one_turning_collective(piped):
    assert set(re.findall(r"raised +(\w+)", piped)) == set(OutlierType)
    assert re.search(r"record \d+ +retyped +global -> collective", piped)
    assert "\x1b" not in piped


@pytest.mark.parametrize("make", [streams.generated, streams.shuttle])
def test_the_summary_is_what_the_library_gives_without_kafka(piped, make):
    stream = make()
    verdicts = last_verdicts(stream)
    pairs = Counter((label, verdicts.get(seq, "normal")) for seq, label in enumerate(stream.labels))
    summary = piped.partition(f"\n{stream.name}: ")[2].partition("\n\n")[0].replace(",", "")

    rows = re.findall(r"^ (\w+) +\|([\d |]+)$", summary, re.MULTILINE)
    assert {label: [int(cell) for cell in cells.split("|")] for label, cells in rows} == {
        label: [pairs[label, verdict] for verdict in VERDICTS] for label in set(stream.labels)
    }
    flagged = [stream.labels[seq] for seq, verdict in verdicts.items() if verdict != "normal"]
    wrong, outliers = flagged.count("normal"), len(stream.labels) - stream.labels.count("normal")
    assert summary.startswith(f"found {len(flagged) - wrong} of {outliers} outliers with {wrong} ")


def test_the_outage_in_the_series_alerts_with_what_was_expected_at_that_hour(piped):
    alert = re.search(
        r"Fri 13:00 +raised +local +off-cycle +ALERT \(critical\)\n"
        r" +requests is (\S+), expected (\S+) \(.+\) at this hour",
        piped,
    )
    assert [float(alert[1]), float(alert[2])] == pytest.approx([30, 177], abs=10)
    assert re.search(r"Fri 13:00 +retyped +local -> collective +run", piped)
    assert re.search(r"Wed 10:00 +raised +global +spike +ALERT", piped)


def test_a_terminal_gets_a_live_picture_and_its_cursor_back_after_ctrl_c():
    environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    shown, status = on_a_terminal([COMMAND, "demo"], b"retyped", env=environment)

    text = shown.decode(errors="replace")
    assert re.search("[\u2801-\u28ff]", text)
    assert len(set(re.findall(r"([\d,]+) records", text))) > 1
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")
    assert "Traceback" not in text
    assert status == 1


def test_a_worker_that_fails_ends_the_demo_with_its_reason(monkeypatch):
    def fail(*arguments):
        raise StreamError("no broker")

    monkeypatch.setattr(deployment, "run_worker", fail)
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 1
    assert result.stderr.endswith("Error: no broker\n")


def test_the_scatter_plot_shows_the_records_so_far_with_up_as_up():
    scatter = Scatter([(0, 0), (10, 10), (0, 10), (10, 0)], width=3, height=2)
    assert scatter.draw(3, {1: OutlierType.GLOBAL}).plain == "⠁ ◆\n⡀  "
