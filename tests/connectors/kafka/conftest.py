import socket
from contextlib import closing

import pytest

from tests.connectors.kafka.harness import Stream
from tests.services.webhook import Webhook


@pytest.fixture
def stream(kafka_bootstrap, tmp_path):
    with closing(Stream(kafka_bootstrap, tmp_path)) as stream:
        yield stream


@pytest.fixture
def own_stream(kafka_broker, tmp_path):
    """A stream on the broker that the tests may restart and log in to."""
    with closing(Stream(kafka_broker.bootstrap, tmp_path)) as stream:
        yield stream


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server


@pytest.fixture
def dead_address():
    """A loopback port that we hold and do not listen on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"
