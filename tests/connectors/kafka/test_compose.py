"""What can be checked of docker-compose.yml without a Docker engine."""

import re
import subprocess
import sys
from pathlib import Path

import yaml
from stream_callout.connectors._cli import main

ROOT = Path(__file__).parents[3]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
WORKER = {name: str(value) for name, value in SERVICES["worker"]["environment"].items()}


def test_the_files_that_it_mounts_and_copies_exist():
    mounted = [v.split(":")[0] for service in SERVICES.values() for v in service.get("volumes", [])]
    dockerfile = (ROOT / SERVICES["worker"]["build"]["dockerfile"]).read_text()
    copies = [line.split() for line in dockerfile.splitlines() if line.startswith("COPY ")]
    copied = [path for words in copies if "--from" not in words[1] for path in words[1:-1]]

    assert (len(mounted), len(copied)) == (7, 4)
    assert [path for path in mounted + copied if not (ROOT / path).exists()] == []


def test_the_image_has_the_extras_for_what_a_topic_may_hold():
    (extras,) = re.findall(r'pip install .*"\.\[(.*)]"', (ROOT / "deploy/Dockerfile").read_text())

    assert {"otlp", "schema-registry"} <= set(extras.split(","))


def test_alertmanager_has_the_templates_that_paging_needs():
    targets = [volume.split(":")[1] for volume in SERVICES["alertmanager"]["volumes"]]
    (template,) = yaml.safe_load((ROOT / "deploy/alertmanager-paging.yml").read_text())["templates"]

    assert f"/etc/alertmanager/{template}" in targets


def test_the_command_that_compiles_the_kernels_into_the_image_runs():
    (code,) = re.findall(r'RUN python -c "(.*)"', (ROOT / "deploy/Dockerfile").read_text())

    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_worker_is_given_real_options_and_scraped_on_its_port():
    known = {name for option in main.commands["kafka"].params for name in option.envvar or ()}
    (job,) = yaml.safe_load((ROOT / "deploy/prometheus.yml").read_text())["scrape_configs"]

    assert WORKER.keys() <= known
    assert job["static_configs"] == [
        {"targets": [f"worker:{WORKER['STREAM_CALLOUT_METRICS_PORT']}"]}
    ]


def test_the_sample_producer_gives_the_worker_outliers_to_find(stream):
    stream.create(partitions=3)
    options = ["--brokers", stream.bootstrap, "--topic", stream.input, "--rate=1e6", "--count=6000"]
    subprocess.run([sys.executable, ROOT / "deploy/sample_producer.py", *options], check=True)

    stream.run("--model-per", WORKER["STREAM_CALLOUT_MODEL_PER"])

    found = {(event["model"], event["seq"], event["type"]) for event in stream.events()}
    assert found >= {("pump-1", 600, "global"), ("pump-2", 1211, "collective")}
