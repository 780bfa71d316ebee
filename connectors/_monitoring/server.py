"""The HTTP server behind /metrics, /healthz and /readyz."""

import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from .settings import MonitorError

# Kafka's default max.poll.interval.ms: by then the group has given the worker up too.
STALLED_AFTER_SECONDS = 300.0


@dataclass
class Health:
    """What the probes answer from. A loop that never beats, such as a pipe's, is always live."""

    ready: bool = False
    last_heartbeat: float | None = None

    @property
    def live(self) -> bool:
        beat = self.last_heartbeat
        return beat is None or time.monotonic() - beat < STALLED_AFTER_SECONDS


class MetricsServer(ThreadingTCPServer):
    """Serves in the background from its creation until `close`."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, registry: CollectorRegistry, health: Health) -> None:
        self.registry = registry
        self.health = health
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise MonitorError(
                f"cannot serve metrics on {host}:{port}: {error.strerror}; "
                "choose another --metrics-port or --metrics-host"
            ) from None
        Thread(target=self.serve_forever, args=[0.1], name="metrics", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: MetricsServer
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):  # A probe that hangs up early is no fault of ours.
            super().handle()

    def do_GET(self) -> None:
        health = self.server.health
        match self.path.partition("?")[0]:
            case "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self._reply(HTTPStatus.OK, encode(self.server.registry), content_type)
            case "/healthz" if health.live:
                self._reply(HTTPStatus.OK, b"live\n")
            case "/healthz":
                self._reply(HTTPStatus.SERVICE_UNAVAILABLE, b"stalled\n")
            case "/readyz" if health.live and health.ready:
                self._reply(HTTPStatus.OK, b"ready\n")
            case "/readyz":
                self._reply(HTTPStatus.SERVICE_UNAVAILABLE, b"not ready\n")
            case _:
                self._reply(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")

    def _reply(self, status: HTTPStatus, body: bytes, content_type: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Keep scrapes out of the log."""
