"""Throughput, latency, memory and pauses of one exactly-once worker, against a running broker.

    make broker
    python benchmarks/kafka_worker.py [keys] [throughput] [latency]

The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from threading import Event, Thread
from typing import Any
from urllib.request import urlopen

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from prometheus_client.parser import text_string_to_metric_families
from river import datasets

RECORDS, ROUNDS = 1_000_000, 3
RATE, SECONDS = 1000, 20
KEYS, FEW_KEYS = 5000, 50


def shuttle(count: int) -> Iterator[bytes]:
    return islice(cycle([json.dumps(x).encode() for x, _ in datasets.Shuttle()]), count)


@contextmanager
def scratch_topic(brokers: str) -> Iterator[str]:
    """A topic of one partition. All topics named after it are deleted afterwards."""
    admin, topic = AdminClient({"bootstrap.servers": brokers}), f"benchmark-{uuid.uuid4().hex[:8]}"
    admin.create_topics([NewTopic(topic, 1)])[topic].result()
    try:
        yield topic
    finally:
        own = [name for name in admin.list_topics().topics if name.startswith(topic)]
        for deletion in admin.delete_topics(own).values():
            deletion.result()


def fill(brokers: str, topic: str, messages: Iterable[tuple[str | None, bytes]]) -> None:
    producer = Producer({"bootstrap.servers": brokers, "queue.buffering.max.messages": 0})
    for key, value in messages:
        producer.produce(topic, value, key)
    producer.flush()


def reader(brokers: str, topic: str) -> Consumer:
    """A `read_committed` consumer that fetches as the worker does."""
    tuning = {"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 100, "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": brokers, "group.id": "benchmark", **tuning})
    consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
    return consumer


def start_worker(brokers: str, topic: str, *options: str) -> subprocess.Popen[str]:
    command = [str(Path(sys.executable).with_name("stream-callout")), "kafka", "--brokers", brokers]
    names = ["--input", topic, "--output", f"{topic}-events", "--group", topic]
    return subprocess.Popen([*command, *names, *options], stderr=subprocess.PIPE, text=True)


def await_line(worker: subprocess.Popen[str], text: str) -> float:
    """The time at which the worker logs `text`."""
    log = ""
    for line in worker.stderr or ():
        if text in line:
            return time.monotonic()
        log += line
    sys.exit(f"the worker ended without saying {text!r}:\n{log}")


def bare_rate(brokers: str, topic: str, decode: Callable[[Any], object]) -> float:
    with closing(reader(brokers, topic)) as consumer:
        consumer.poll()
        start, left = time.monotonic(), RECORDS - 1
        while left:
            messages = consumer.consume(min(left, 1000), 1)
            for message in messages:
                decode(message.value())
            left -= len(messages)
        return RECORDS / (time.monotonic() - start)


def run_to_end(brokers: str, topic: str, count: int, *options: str) -> tuple[float, float]:
    """Records a second, from the takeover until the last snapshot is done; and the peak in MB."""
    worker = start_worker(brokers, topic, "--stop-at-end", *options)
    start = await_line(worker, "partition 0:")
    seconds = await_line(worker, f"stopped after {count} records") - start
    peak = os.wait4(worker.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return count / seconds, peak / 1e6


def worker_rate(brokers: str, topic: str) -> float:
    return run_to_end(brokers, topic, RECORDS, "--group", f"{topic}-{uuid.uuid4().hex[:8]}")[0]


def throughput(brokers: str, topic: str) -> bool:
    """The target is set against `json.loads`. The fastest decoder is there to show the ceiling."""
    fill(brokers, topic, ((None, value) for value in shuttle(RECORDS)))
    rounds = [
        (
            worker_rate(brokers, topic),
            bare_rate(brokers, topic, json.loads),
            bare_rate(brokers, topic, msgspec.json.Decoder().decode),
        )
        for _ in range(ROUNDS)
    ]
    worker, with_json, with_msgspec = map(median, zip(*rounds, strict=True))
    print(f"worker: {worker:,.0f} records/s")
    print(f"bare loop, json: {with_json:,.0f} records/s; the worker has {worker / with_json:.0%}")
    print(
        f"bare loop, msgspec: {with_msgspec:,.0f} records/s;"
        f" the worker has {worker / with_msgspec:.0%}"
    )
    return worker >= 0.8 * with_json


def latency(brokers: str, topic: str) -> bool:
    """From handing a record to its producer until an event that it caused has been read."""
    values, sent, delays, done = list(shuttle(RATE * SECONDS)), [], [], Event()
    producer = Producer({"bootstrap.servers": brokers})

    def send() -> None:
        start = time.monotonic()
        for index, value in enumerate(values):
            time.sleep(max(0, start + index / RATE - time.monotonic()))
            sent.append(time.monotonic())
            producer.produce(topic, value)
        producer.flush()
        time.sleep(3)
        done.set()

    with start_worker(brokers, topic) as worker:
        await_line(worker, "new models")
        with closing(reader(brokers, f"{topic}-events")) as consumer:
            Thread(target=send).start()
            while not done.is_set():
                if (message := consumer.poll(0.1)) is not None:
                    delays.append(time.monotonic() - sent[json.loads(message.value())["at"]])
        worker.terminate()
    half, most = np.quantile(delays, [0.5, 0.99]) * 1000
    print(f"{len(delays):,} events at {RATE:,} records/s: median {half:.0f} ms, 99% {most:.0f} ms")
    return bool(most <= 500)


def keyed(keys: int, count: int) -> Iterator[tuple[str, bytes]]:
    return zip(cycle(f"key-{number}" for number in range(keys)), shuttle(count), strict=False)


def snapshots(port: int) -> tuple[float, float]:
    """How many a worker has taken, and in how many seconds."""
    with urlopen(f"http://127.0.0.1:{port}/metrics") as reply:
        families = text_string_to_metric_families(reply.read().decode())
    values = {sample.name: sample.value for family in families for sample in family.samples}
    name = "stream_callout_snapshot_seconds"
    return values[f"{name}_count"], values[f"{name}_sum"]


def pauses(brokers: str, topic: str) -> Iterator[float]:
    """The seconds of a snapshot after a few models have changed, and after all have."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = ("--model-per", "key", "--snapshot-interval", "5", "--metrics-port", str(port))
    with start_worker(brokers, topic, *options) as worker:
        await_line(worker, "restored at")
        for changed in (FEW_KEYS, KEYS):
            count, seconds = snapshots(port)
            fill(brokers, topic, keyed(changed, changed))
            while snapshots(port)[0] == count:
                time.sleep(0.2)
            yield snapshots(port)[1] - seconds
        worker.terminate()


def keys(brokers: str, topic: str) -> bool:
    """A model for each of many keys, which take turns, against one model for the same records."""
    fill(brokers, topic, keyed(KEYS, RECORDS))
    one = median(worker_rate(brokers, topic) for _ in range(ROUNDS))
    rate, peak = run_to_end(brokers, topic, RECORDS, "--model-per", "key")
    fill(brokers, topic, keyed(KEYS, KEYS))
    _, peak_again = run_to_end(brokers, topic, KEYS, "--model-per", "key")
    print(f"{KEYS:,} keys: {rate:,.0f} records/s, {rate / one:.0%} of one model's {one:,.0f}")
    print(f"peak: {peak:.0f} MB; {peak_again:.0f} MB at a restart")
    few, all_ = pauses(brokers, topic)
    print(f"pause for a snapshot: {few:.2f} s with {FEW_KEYS} changed, {all_:.2f} s with all")
    return rate >= 0.3 * one and max(peak, peak_again) <= 500 and few <= 1


def main() -> None:
    # Keys come first: a child's peak counts that of this process until it has started.
    parts = {part.__name__: part for part in (keys, throughput, latency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    missed = []
    for name in sorted(options.parts or parts, key=list(parts).index):
        with scratch_topic(options.brokers) as topic:
            if not parts[name](options.brokers, topic):
                missed.append(name)
    sys.exit(f"missed the target for: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
