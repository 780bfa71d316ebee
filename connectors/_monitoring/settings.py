"""What the user asks of monitoring. Light to import, so that the command line can name it."""

from dataclasses import dataclass, field
from typing import Literal


class MonitorError(Exception):
    """Monitoring cannot start. The message says why and what to change."""


@dataclass(frozen=True)
class MonitorSettings:
    """Where to serve metrics and where to send alerts. The defaults do neither."""

    metrics_port: int | None = None
    metrics_host: str = "127.0.0.1"
    bands: bool = False
    max_bands: int = 1000  # Each is up to five series for Prometheus to store.
    # Kept out of the repr: a URL may hold a password or a token.
    alertmanagers: tuple[str, ...] = field(default=(), repr=False)
    webhooks: tuple[str, ...] = field(default=(), repr=False)
    resolve_after: float | None = None
    alert_from: float | Literal["now"] | None = None
