"""Throughput, latency and memory of one exactly-once worker, against a running broker.

    make broker
    python benchmarks/kafka_worker.py [throughput] [latency] [memory]

The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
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

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from river import datasets

RECORDS, ROUNDS = 1_000_000, 3
RATE, SECONDS = 1000, 20
KEYS, RECORDS_PER_KEY = 5000, 200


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


def worker_rate(brokers: str, topic: str) -> float:
    """From taking the partition over until the last commit and the snapshot are done."""
    group = f"{topic}-{uuid.uuid4().hex[:8]}"
    with start_worker(brokers, topic, "--group", group, "--stop-at-end") as worker:
        start = await_line(worker, "new models")
        return RECORDS / (await_line(worker, f"stopped after {RECORDS} records") - start)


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
    return worker >= with_json / 3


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


def memory(brokers: str, topic: str) -> bool:
    """The peak of a run that ends in a snapshot, and of one that restores and saves it again."""
    keys = cycle(f"key-{number}" for number in range(KEYS))
    peaks = []
    for what, count in (("first run", KEYS * RECORDS_PER_KEY), ("restart", KEYS)):
        fill(brokers, topic, zip(keys, shuttle(count), strict=False))
        start = time.monotonic()
        worker = start_worker(brokers, topic, "--model-per", "key", "--stop-at-end")
        _, status, usage = os.wait4(worker.pid, 0)
        if status:
            sys.exit(worker.communicate()[1])
        peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
        print(f"{KEYS:,} keys, {what}: {peaks[-1] / 1e6:.0f} MB, {time.monotonic() - start:.0f} s")
    return max(peaks) <= 1e9


def main() -> None:
    # Memory comes first: a child's peak counts that of this process until it has started.
    parts = {part.__name__: part for part in (memory, throughput, latency)}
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
