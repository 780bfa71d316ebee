"""`--contamination` raises a share of the records in the commands for files, and pages nobody."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.connectors.exports import minute
from tests.connectors.files.test_annotate import library_events, without_origin
from tests.connectors.kafka.harness import COMMAND
from tests.services.terminal import on_a_terminal

SHARE = "--contamination 0.05"


@pytest.fixture
def frame(cli):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 2)), columns=["x", "y"])
    frame.loc[1500, "x"] = 900
    frame.to_csv("data.csv", index=False)
    return frame


def decided_by(line):
    return line["explanation"] and line["explanation"].get("decided_by")


def test_annotate_gives_the_events_of_the_library(cli, frame):
    Path("share.toml").write_text("contamination = 0.05")
    events = cli("annotate data.csv --config share.toml").lines
    assert without_origin(events) == library_events(frame, contamination=0.05)


@pytest.mark.parametrize("is_series", [False, True])
def test_the_pager_and_the_incidents_notice_nothing(cli, frame, webhook, is_series):
    if is_series:
        frame.assign(time=list(map(minute, frame.index))).to_csv("data.csv", index=False)
    told = []
    for flag in ("", SHARE):
        events = cli(f"annotate data.csv --webhook {webhook.url} --incidents i.jsonl {flag}").lines
        pages = [(page["status"], page["labels"]) for page in webhook.accepted]
        told.append(([e for e in events if e["alert"]], pages, Path("i.jsonl").read_text()))
        webhook.accepted.clear()
    assert all(told[0])
    assert told[0] == told[1]
    assert sum(decided_by(event) == "contamination" for event in events) > 60


@pytest.mark.usefixtures("frame")
@pytest.mark.parametrize("command", ["annotate", "rank"])
def test_the_rows_the_summary_and_the_page_say_which_it_raised(cli, command):
    arguments = f"{command} data.csv {SHARE} --output out.csv --report page.html"
    last = {line["seq"]: line for line in cli(arguments).lines}
    filled_in = [seq for seq, line in last.items() if decided_by(line) == "contamination"]
    rows = pd.read_csv("out.csv")
    assert 0.04 <= (rows.outlier_type != "normal").mean() <= 0.06
    assert 1500 not in filled_in
    assert rows.outlier_reason[filled_in].notna().all()
    remark = f"{len(filled_in)} of these: raised only for --contamination"
    assert remark in Path("page.html").read_text()
    assert remark.encode() in on_a_terminal([COMMAND, *arguments.split()])[0]


def test_evaluate_counts_them_as_raised_and_none_as_a_false_alert(cli, frame):
    frame.assign(fraud=np.hypot(frame.x, frame.y) > 2.6).to_csv("data.csv", index=False)
    command = "evaluate data.csv --labels fraud --sensitivities 1"
    [plain], [wide] = cli(command).lines, cli(f"{command} {SHARE}").lines
    assert plain["recall"] < 0.2 < 0.7 < wide["recall"]
    same = "false_alerts", "labelled", "outliers"
    assert [wide[name] for name in same] == [plain[name] for name in same]


@pytest.mark.usefixtures("frame")
@pytest.mark.parametrize("share", ["5", "0.5", "-0.1", "nan", "many"])
def test_what_is_no_such_share_is_refused(cli, share):
    result = cli(f"annotate data.csv --contamination {share}")
    assert (result.exit_code, "--contamination" in result.stderr) == (2, True)
