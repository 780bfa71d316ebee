"""Real Prometheus and Alertmanager on loopback, run with the configuration in deploy/."""

import json
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import yaml
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from tests.services.kafka_broker import free_port
from tests.services.programs import eventually, require

DEPLOY = Path(__file__).parents[2] / "deploy"
_UP = 200, 400  # The latter from a server that wants TLS.


def get(url):
    """The status and the text of a reply. The status is None while nothing listens."""
    try:
        with urlopen(url, timeout=10) as reply:
            return reply.status, reply.read().decode()
    except HTTPError as reply:
        with reply:
            return reply.code, reply.read().decode()
    except OSError:
        return None, ""


class Server:
    def __init__(self):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"

    def _json(self, path):
        return json.loads(get(self.url + path)[1])

    @contextmanager
    def _running(self, command):
        options = [f"--web.listen-address={self.address}", "--log.level=warn"]
        with subprocess.Popen([*command, *options]) as process:
            try:
                eventually(lambda: process.poll() or get(f"{self.url}/-/ready")[0] in _UP)
                assert process.poll() is None, f"{command[0]} did not start"
                yield self
            finally:
                process.kill()


class Alertmanager(Server):
    def running(self, folder, notifying=None):
        """With `notifying`, its receiver is that webhook, which is told after a second."""
        configuration = yaml.safe_load((DEPLOY / "alertmanager.yml").read_text())
        if notifying:
            configuration["route"] |= {"group_wait": "1s", "group_interval": "1s"}
            configuration["receivers"][0]["webhook_configs"] = [{"url": notifying}]
        return self._configured(folder, configuration)

    def paging(self, folder, slack, pagerduty):
        """Run the configuration for Slack and PagerDuty, with stand-ins at these URLs."""
        text = (DEPLOY / "alertmanager-paging.yml").read_text()
        configuration = yaml.safe_load(text.replace("/run/secrets", str(folder)))
        configuration["route"] |= {"group_wait": "1s", "group_interval": "1s"}
        configuration["global"] = {"pagerduty_url": pagerduty}
        (folder / "slack-url").write_text(slack)
        (folder / "pagerduty-key").write_text("a-key")
        shutil.copy(DEPLOY / "alertmanager.tmpl", folder)
        return self._configured(folder, configuration)

    def _configured(self, folder, configuration):
        (folder / "alertmanager.yml").write_text(yaml.safe_dump(configuration))
        return self._running(
            [
                require("prometheus-alertmanager", "alertmanager"),
                f"--config.file={folder / 'alertmanager.yml'}",
                f"--storage.path={folder / 'alertmanager'}",
                "--cluster.listen-address=",
            ]
        )

    def firing(self):
        return self._json("/api/v2/alerts")


class Prometheus(Server):
    def running(self, folder, worker, alertmanager):
        """Run with these addresses in place of docker-compose.yml's, and a quicker scrape."""
        configuration = (DEPLOY / "prometheus.yml").read_text()
        changes = {"worker:9464": worker, "alertmanager:9093": alertmanager, ": 5s": ": 500ms"}
        for old, new in changes.items():
            assert old in configuration
            configuration = configuration.replace(old, new)
        (folder / "prometheus.yml").write_text(configuration)
        shutil.copy(DEPLOY / "prometheus-rules.yml", folder)
        return self._running(
            [
                require("prometheus"),
                f"--config.file={folder / 'prometheus.yml'}",
                f"--storage.tsdb.path={folder / 'prometheus'}",
            ]
        )

    def values(self, query):
        reply = self._json(f"/api/v1/query?{urlencode({'query': query})}")
        return [float(series["value"][1]) for series in reply["data"]["result"]]

    def rules(self):
        groups = self._json("/api/v1/rules")["data"]["groups"]
        return [rule for group in groups for rule in group["rules"]]


class PrometheusWithData(Prometheus):
    """One that holds the `samples` it is given, and scrapes a gauge, `knob`, that a test sets."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self._registry = CollectorRegistry()
        self._knob = Gauge("knob", "Set by the test.", registry=self._registry)

    def store(self, samples):
        """Take rows of a series' name, a value and a time, before the server runs."""
        lines = "".join(f"{name} {value} {time}\n" for name, value, time in samples)
        (self._folder / "samples").write_text(f"{lines}# EOF\n")
        command = ["tsdb", "create-blocks-from", "--max-block-duration=480h", "--quiet"]
        command += ["openmetrics", "samples", "data"]
        subprocess.run([require("promtool"), *command], cwd=self._folder, check=True)

    def turn_knob(self, value):
        self._knob.set(value)
        eventually(lambda: self.values("max(knob)") == [value])

    @contextmanager
    def running(self, *options):
        exporter, _ = start_http_server(0, "127.0.0.1", self._registry)
        targets = [{"targets": [f"127.0.0.1:{exporter.server_port}"]}]
        job = {"job_name": "test", "scrape_interval": "250ms", "static_configs": targets}
        (self._folder / "prometheus.yml").write_text(yaml.safe_dump({"scrape_configs": [job]}))
        files = [
            f"--config.file={self._folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={self._folder / 'data'}",
        ]
        with exporter, self._running([require("prometheus"), *files, *options]):
            try:
                yield self
            finally:
                exporter.shutdown()
