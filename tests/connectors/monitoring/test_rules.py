import re
import subprocess
from pathlib import Path

from prometheus_client import generate_latest
from stream_callout.connectors._monitoring.metrics import Metrics

from tests.services.programs import require
from tests.services.prometheus import DEPLOY


def test_each_rule_fires_for_a_sick_worker_and_none_for_a_healthy_one():
    cases = Path(__file__).with_name("rule_cases.yml")
    subprocess.run([require("promtool"), "test", "rules", cases], check=True)


def test_the_rules_name_only_metrics_that_exist():
    names = re.compile(r"stream_callout_\w+")
    served = set(names.findall(generate_latest(Metrics().registry).decode()))
    used = set(names.findall((DEPLOY / "prometheus-rules.yml").read_text()))
    assert used
    assert used <= served
