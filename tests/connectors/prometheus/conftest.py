import json
from itertools import count

import pytest

from tests.connectors.kafka.harness import Worker


class Watcher(Worker):
    @property
    def events(self):
        return [json.loads(line) for line in self.log.splitlines() if line.startswith("{")]


@pytest.fixture
def watch(tmp_path):
    """Start a `stream-callout prometheus` process. Its `log` has both of its outputs."""
    started, numbers = [], count()

    def start(url, *options, **how):
        log = tmp_path / f"watcher-{next(numbers)}.log"
        started.append(Watcher(["--url", url, *options], log, command="prometheus", **how))
        return started[-1]

    yield start
    for watcher in started:
        watcher.kill()
        print(watcher.log)
