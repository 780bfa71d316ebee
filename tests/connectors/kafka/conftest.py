from contextlib import closing

import pytest

from tests.connectors.kafka.harness import Stream


@pytest.fixture
def stream(kafka_bootstrap, tmp_path):
    with closing(Stream(kafka_bootstrap, tmp_path)) as stream:
        yield stream


@pytest.fixture
def own_stream(kafka_broker, tmp_path):
    """A stream on the broker that the tests may restart and log in to."""
    with closing(Stream(kafka_broker.bootstrap, tmp_path)) as stream:
        yield stream
