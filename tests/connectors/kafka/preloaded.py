"""What the fork server loads once, so that each worker of the tests starts at once."""

import stream_callout.connectors._kafka.formats.registry
import stream_callout.connectors._kafka.worker  # noqa: F401

from stream_callout._stream.upkeep import prepare
from tests.connectors.kafka import harness  # noqa: F401

prepare()
