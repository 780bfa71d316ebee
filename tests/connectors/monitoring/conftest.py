import pytest
from stream_callout.connectors._monitoring import alerts, monitor, outbox

from tests.services.prometheus import Alertmanager


@pytest.fixture
def alertmanager(tmp_path):
    with Alertmanager().running(tmp_path) as server:
        yield server


@pytest.fixture
def short_waits(monkeypatch):
    monkeypatch.setattr(alerts, "SETTLE_SECONDS", 0.0)
    monkeypatch.setattr(monitor, "TICK_SECONDS", 0.01)
    monkeypatch.setattr(outbox, "FIRST_RETRY_SECONDS", 0.01)
    monkeypatch.setattr(outbox, "LONGEST_RETRY_SECONDS", 0.1)
