"""`annotate` as someone on call meets it: through a pipe or a file, to real receivers."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner
from stream_callout.connectors._cli import main
from stream_callout.connectors._monitoring import alerts

from tests.connectors.monitoring.faults import START, STEP, fleet, loads, pages
from tests.services.programs import eventually
from tests.services.prometheus import Alertmanager
from tests.services.webhook import Webhook

pytestmark = pytest.mark.usefixtures("short_waits")


@pytest.fixture
def annotate(tmp_path):
    def run(lines, *options, status=0):
        if lines:
            (tmp_path / "in.jsonl").write_text("\n".join(lines))
        arguments = ["annotate", str(tmp_path / "in.jsonl"), *map(str, options)]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return run


def test_a_slow_outage_pages_once_and_fires_until_it_is_over(
    annotate, tmp_path, webhook, monkeypatch
):
    monkeypatch.setattr(alerts, "QUIET_SECONDS", 0.05)  # So each record comes later than that.
    lines = loads(700, range(600, 606))

    def produce():
        with (tmp_path / "in.jsonl").open("w") as pipe:
            print(*lines[:601], sep="\n", file=pipe, flush=True)
            eventually(lambda: webhook.accepted, seconds=120)
            for line in lines[601:610]:
                print(line, file=pipe, flush=True)
                time.sleep(0.2)
            assert pages(webhook) == [(600, None)]
            print(*lines[610:], sep="\n", file=pipe, flush=True)
            eventually(lambda: pages(webhook) == [(600, None), (600, "calm")])

    os.mkfifo(tmp_path / "in.jsonl")
    with ThreadPoolExecutor() as pool:
        producer = pool.submit(produce)
        annotate(None, "--webhook", webhook.url)
    producer.result()
    fired, resolved = webhook.accepted
    assert fired["labels"] == resolved["labels"]
    assert (resolved["incident"]["type"], resolved["incident"]["outliers"]) == ("collective", 6)


def test_a_program_can_tell_what_belongs_together_and_when_it_is_over(annotate, tmp_path):
    lines, path = loads(900, range(600, 610), range(895, 900)), tmp_path / "incidents.jsonl"
    events = list(map(json.loads, annotate(lines, "--incidents", path).stdout.splitlines()))
    incidents = list(map(json.loads, path.read_text().splitlines()))

    assert [(one["id"], one["status"], one["ending"], one["outliers"]) for one in incidents] == [
        (600, "open", None, 1),
        (600, "ended", "calm", 10),
        (895, "open", None, 1),
        (895, "ended", "stopped", 5),
    ]
    assert {e["seq"] for e in events if e["incident"] == 600} == set(range(600, 610))
    assert (incidents[1]["model"], incidents[1]["end"]) == ("default", START + 609 * STEP)
    assert all(one["worst"] in events for one in incidents)
    assert "overwrite" in annotate(lines, "--incidents", tmp_path / "in.jsonl", status=2).stderr


def test_history_teaches_and_pages_nobody(annotate, webhook):
    lines = loads(1200, range(400, 410), range(795, 805), range(1000, 1010))
    plain = annotate(lines).stdout
    since = ("--alert-from", "2025-03-12T18:40Z")  # Row 800.
    assert annotate(lines, *since, "--webhook", webhook.url).stdout == plain
    assert pages(webhook) == [(795, None), (795, "calm"), (1000, None), (1000, "calm")]
    printed = annotate(lines, *since, "--alerts-only").stdout.splitlines()
    assert [json.loads(line)["seq"] for line in printed] == [795, 1000]
    annotate(lines, "--alert-from", "now", "--webhook", webhook.url)
    assert len(webhook.accepted) == 4


def test_times_that_are_no_dates_are_not_taken_for_history(annotate, webhook):
    options = "--time-field", "time", "--alert-from", "now", "--webhook", webhook.url
    annotate(loads(700, range(600, 610), start=0), *options)
    assert pages(webhook) == [(600, None), (600, "calm")]


def test_alert_from_needs_a_time_and_records_that_have_one(annotate):
    assert "such as 2026-03-01" in annotate(loads(20), "--alert-from", "soon", status=2).stderr
    untimed = [json.dumps({"x": n % 7}) for n in range(20)]
    assert "--alert-from needs a time" in annotate(untimed, "--alert-from", "now", status=1).stderr


def test_a_zone_that_fails_is_one_notification_with_titles_that_say_what(
    annotate, tmp_path, webhook
):
    with Alertmanager().running(tmp_path, notifying=webhook.url) as alertmanager:
        since = START + 350 * STEP
        annotate(fleet(), "--alertmanager", alertmanager.url, "--alert-from", since)
        eventually(lambda: webhook.accepted and len(webhook.accepted[-1]["alerts"]) == 12)

    groups = {(b["groupLabels"]["zone"], b["groupLabels"]["hour"]) for b in webhook.accepted}
    assert groups == {("eu-1a", "2025-03-11 09:00")}
    alert = min(webhook.accepted[-1]["alerts"], key=lambda alert: alert["labels"]["model"])
    assert alert["labels"].items() >= {"host": "web-00", "os": "linux", "incident": "400"}.items()
    assert alert["annotations"]["summary"].startswith("web-00: load is ")
    assert " expected " in alert["annotations"]["summary"]
    assert alert["annotations"]["summary"][-25:].startswith("(2025-03-11 ")
    assert "hunter2" not in str(webhook.accepted)


def test_slack_and_pagerduty_get_one_page_in_which_records_stay_text(annotate, tmp_path):
    markup = "<!channel> & <http://x|y>"
    lines = [line.replace("eu-1a", markup).replace("web-0", markup) for line in fleet()]
    with (
        Webhook() as slack,
        Webhook() as pagerduty,
        Alertmanager().paging(tmp_path, slack.url, pagerduty.url) as alertmanager,
    ):
        annotate(lines, "--alertmanager", alertmanager.url, "--alert-from", START + 350 * STEP)
        eventually(
            lambda: "12 alerts" in str(slack.accepted) and "12 alerts" in str(pagerduty.accepted)
        )

    [message] = slack.accepted[-1]["attachments"]
    escaped = "&lt;!channel&gt; &amp; &lt;http://x|y&gt;"
    assert message["title"].endswith(f"zone {escaped}")
    assert f"critical: {escaped}0: load is " in message["text"]
    assert "<" not in message["title"] + message["text"] + message["fallback"]
    assert message["mrkdwn_in"] == ["pretext"]
    page = pagerduty.accepted[-1]
    assert {one["dedup_key"] for one in pagerduty.accepted} == {page["dedup_key"]}
    assert (page["routing_key"], page["event_action"]) == ("a-key", "trigger")
    assert f"zone {markup}: " in page["payload"]["summary"]
    assert page["payload"]["custom_details"]["firing"].count("load is") == 12
