"""Seeded faults and operations on a flowing stream, which must change no event and lose no alert.

    python -m benchmarks.kafka_soak [--faults 100] [--seed 0] [--repartition [--every]]

With --every, each series is spread over all partitions, and no record is unusable.
It starts a broker of its own, as the tests do. It exits with 1 if anything is lost or repeated.
"""

import argparse
import itertools
import json
import random
import signal
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import mkdtemp

from tests.connectors.kafka.harness import Stream, wait_until, without_ids
from tests.services.kafka_broker import running_broker
from tests.services.webhook import Webhook

PARTITIONS, MOST_WORKERS, RECORDS_PER_SECOND = 4, 3, 400
SESSION_SECONDS = 3
MODELS = ("--model-per", "key", "--window", 512)
INTERVALS = ("--repartition", "--every", "10s", "--lateness", "1m")
# Short intervals put many faults inside a transaction or a snapshot.
PACE = (
    *("--commit-interval", 0.05, "--snapshot-interval", 2, "--resolve-after", 3),
    *("-X", f"session.timeout.ms={1000 * SESSION_SECONDS}", "-X", "heartbeat.interval.ms=300"),
    *("-X", "transaction.timeout.ms=4000"),
)


class Deployment:
    """Workers, their broker and their webhook, and what can happen to them."""

    def __init__(self, broker, stream, webhook, options, seed):
        self.random = random.Random(seed)
        self.unusable = []
        self._broker, self._stream, self._webhook = broker, stream, webhook
        self._options = (*options, *PACE, "--webhook", webhook.url)
        self._workers = []
        self.join()

    def kill(self):
        self._take_one().kill()
        self.join()

    def freeze(self):
        """Half of the freezes outlast the worker's session and its transaction."""
        worker = self.random.choice(self._workers)
        worker.send(signal.SIGSTOP)
        time.sleep(self.random.uniform(0, 2 * SESSION_SECONDS))
        worker.send(signal.SIGCONT)

    def join(self):
        if len(self._workers) == MOST_WORKERS:
            self._take_one().stop()
        self._workers.append(self._stream.start(*self._options))
        time.sleep(0.5)  # Until it has set its signal handlers.

    def leave(self):
        self._take_one().stop()
        if not self._workers:
            self.join()

    def restart_broker(self):
        self._broker.kill()
        self._broker.start()

    def switch_receiver(self):
        self._webhook.is_down = not self._webhook.is_down

    def send_garbage(self):
        self.unusable.append(b"\xff" + self.random.randbytes(20))
        self._stream.produce(self.unusable[-1:], partition=self.random.randrange(PARTITIONS))

    def wind_down(self):
        """Do the rest of the input, and let every alert end."""
        self._webhook.is_down = False
        while self._workers:
            self._take_one().stop()
        self._stream.run(*self._options)
        worker = self._stream.start(*self._options)
        wait_until(lambda: not stored_alerts(self._stream))
        worker.stop()

    def _take_one(self):
        return self._workers.pop(self.random.randrange(len(self._workers)))


WEIGHTS = {
    Deployment.kill: 5,
    Deployment.freeze: 4,
    Deployment.join: 3,
    Deployment.leave: 2,
    Deployment.restart_broker: 1,
    Deployment.switch_receiver: 3,
    Deployment.send_garbage: 1,
}


def stored_alerts(stream):
    live = {message.key(): message.value() for message in stream.read(stream.state)}
    return [key for key, value in live.items() if value and b"/alerts/" in key]


def readings():
    """Twelve sensors once a second. Now and then, one is far too high for half a minute."""
    rng = random.Random(0)
    for second in itertools.count():
        for sensor in range(12):
            is_high = second > 1500 and (second // 30) % 61 == 5 * sensor
            load = rng.uniform(40, 60) * (9 if is_high else 1)
            yield json.dumps({"time": 1_767_225_600 + second, "load": load})


def untold(events, bodies):
    """The alerting events whose incident no alert has fired for."""
    labels = [body["labels"] for body in bodies if body["status"] == "firing"]
    fired = {(one["model"], int(one["incident"])) for one in labels}
    return [e for e in events if e["alert"] and (e["model"], e["incident"]) not in fired]


def unresolved(bodies):
    last = {(str(body["labels"]), body["starts_at"]): body["status"] for body in bodies}
    return [alert for alert, status in last.items() if status == "firing"]


def soak(broker, stream, webhook, options):
    """The faults that were found."""
    stream.create(partitions=PARTITIONS)
    models = (*MODELS, *INTERVALS * options.every)
    weights = WEIGHTS | {Deployment.send_garbage: 0} if options.every else WEIGHTS
    routing = ["--repartition"] * options.repartition
    deployment = Deployment(broker, stream, webhook, (*models, *routing), options.seed)
    faults = deployment.random.choices(list(weights), list(weights.values()), k=options.faults)
    with stream.flowing(RECORDS_PER_SECOND, readings() if options.every else None):
        for number, fault in enumerate(faults, 1):
            time.sleep(deployment.random.uniform(0, 2))
            print(f"{time.strftime('%X')} {number}: {fault.__name__}", file=sys.stderr)
            fault(deployment)
            if number % 4 == 0:  # The others may strike before the group has recovered.
                stream.wait_for_progress(20)
    deployment.wind_down()

    events, got, expected = stream.events(), stream.by_model(), stream.uninterrupted(*models)
    if options.repartition:
        got, expected = without_ids(got), without_ids(expected)
    letters = [letter.value() for letter in stream.read(stream.dead_letters)]
    counts = Counter(fault.__name__.replace("_", " ") for fault in faults)
    print(", ".join(f"{name}: {count}" for name, count in counts.most_common()))
    print(
        f"{stream.committed():,} records, {len(events):,} events,"
        f" {sum(event['alert'] for event in events):,} alerts, {len(letters)} dead letters"
    )
    found = {
        "models with other events": [m for m in got | expected if got.get(m) != expected.get(m)],
        "alerts never delivered": untold(events, webhook.accepted),
        "alerts never resolved": unresolved(webhook.accepted),
        "dead letters lost": Counter(deployment.unusable) - Counter(letters),
        "dead letters too many": Counter(letters) - Counter(deployment.unusable),
    }
    return {what: len(cases) for what, cases in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repartition", action="store_true")
    parser.add_argument("--every", action="store_true")
    options = parser.parse_args()
    options.repartition |= options.every
    logs = Path(mkdtemp(prefix="soak-"))
    print(f"The workers' logs are in {logs}", file=sys.stderr)
    with (
        running_broker() as broker,
        Webhook() as webhook,
        closing(Stream(broker.bootstrap, logs, shows_logs=False)) as stream,
    ):
        found = soak(broker, stream, webhook, options)
    for what, count in found.items():
        print(f"{what}: {count}")
    sys.exit(any(found.values()))


if __name__ == "__main__":
    main()
