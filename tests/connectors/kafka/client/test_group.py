"""A worker that the group has no partition for."""

import pytest

from tests.connectors.kafka.harness import calm, wait_until
from tests.services.kafka_broker import free_port
from tests.services.prometheus import get


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_spare_worker_is_ready_and_stops_at_the_end(stream, protocol):
    stream.create()
    stream.produce(calm(300))
    options, port = ("-X", f"group.protocol={protocol}"), free_port()
    first = stream.start(*options)
    stream.wait_for_offset(300)

    spare = stream.start(*options, "--metrics-port", port)

    wait_until(lambda: get(f"http://127.0.0.1:{port}/readyz")[0] == 200)
    spare.stop()
    assert "stopped after 0 records" in stream.run(*options)
    assert "stopped after 300 records" in first.stop()
