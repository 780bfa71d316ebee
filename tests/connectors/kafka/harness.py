"""Topics, producers and worker processes for one test."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
from collections import defaultdict
from contextlib import closing, contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from unittest import mock

import numpy as np
from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AclBinding, AclBindingFilter, AdminClient, NewTopic
from stream_callout.connectors._cli import main
from stream_callout.connectors._kafka.client.cluster import find_leaders

COMMAND = Path(sys.executable).with_name("stream-callout")
PATIENCE_SECONDS = 120
FAR_AWAY = b'{"x": 900, "y": -900}'
# A static member takes its partitions back at once after it is killed.
STATIC = ("-X", "group.instance.id=only")


def records(seed=0):
    """An endless cloud of points as JSON. One in 41 is far off, whichever key it gets."""
    random = np.random.default_rng(seed)
    for index in count():
        x, y = random.normal(size=2) * (60 if index % 41 == 40 else 1)
        yield json.dumps({"x": x, "y": y}).encode()


def calm(count, seed=0):
    """Points that are evenly spread, so that none is nearly an outlier."""
    points = np.random.default_rng(seed).uniform(size=(count, 2)).tolist()
    return [json.dumps({"x": x, "y": y}) for x, y in points]


def take(iterator, number):
    return list(islice(iterator, number))


def without_ids(models):
    """Under --repartition an id holds an offset of the internal topic, which aborts move."""
    return {model: [value for _, value in events] for model, events in models.items()}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def _work(arguments, log, env, installed, constants):
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    os.environ.update(env)
    for name, value in constants.items():
        mock.patch(f"stream_callout.connectors.{name}", value).start()
    if installed:
        os.execv(COMMAND, [COMMAND, *arguments])
    main(arguments)


class Worker:
    """A `stream-callout kafka` process. Unless `installed`, it is forked with its code loaded."""

    def __init__(self, arguments, log, env=None, installed=False, constants=None, command="kafka"):
        log.touch()
        self._log = log
        forks = multiprocessing.get_context("forkserver")
        forks.set_forkserver_preload(["tests.connectors.kafka.preloaded"])
        work = [command, *map(str, arguments)], log, env or {}, installed, constants or {}
        self._process = forks.Process(target=_work, args=work, daemon=True)
        self._process.start()

    @property
    def log(self):
        return self._log.read_text()

    def wait_for_log(self, *texts):
        def has_said_one():
            is_alive = self._process.is_alive()
            found = any(text in self.log for text in texts)
            assert found or is_alive, self.log
            return found

        wait_until(has_said_one)

    def wait(self, status=0, seconds=PATIENCE_SECONDS):
        self._process.join(seconds)
        assert self._process.exitcode == status, self.log
        return self.log

    def send(self, number):
        os.kill(self._process.pid, number)

    def stop(self, with_signal=signal.SIGTERM):
        self.send(with_signal)
        return self.wait()

    def kill(self):
        self._process.kill()
        self._process.join()


class Stream:
    """An input topic with a group that works on it, all under fresh names."""

    def __init__(self, bootstrap, folder, shows_logs=True):
        self.bootstrap = bootstrap
        self.group = f"test-{uuid.uuid4().hex[:12]}"
        self.input = f"{self.group}-input"
        self.output = f"{self.group}-events"
        self.state = f"{self.group}-state"
        self.dead_letters = f"{self.group}-dead-letters"
        self.feedback = f"{self.group}-feedback"
        self.client = {"bootstrap.servers": bootstrap, "log_level": 0}
        self.admin = AdminClient(self.client)
        self._observer = self._new_observer()
        self.workers = []
        self._folder = folder
        self._shows_logs = shows_logs

    def create(self, partitions=1, topic=None, **config):
        topic = topic or self.input
        config = {name.replace("_", "."): str(value) for name, value in config.items()}
        self.admin.create_topics([NewTopic(topic, partitions, config=config)])[topic].result()

        def has_leaders():
            with suppress(KafkaException):
                return len(self.watermarks(topic)) == partitions

        wait_until(has_leaders)

    def delete(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        wait_until(lambda: not self.partitions(topic))
        self._observer.close()  # It would hold on to the old topic's partitions.
        self._observer = self._new_observer()

    def partitions(self, topic):
        found = self.admin.list_topics(timeout=PATIENCE_SECONDS).topics.get(topic)
        return [TopicPartition(topic, n) for n in range(len(found.partitions))] if found else []

    def producer(self, **properties):
        own = {name.replace("_", "."): value for name, value in properties.items()}
        return Producer({**self.client, "enable.idempotence": True, **own})

    def consumer(self, **properties):
        own = {name.replace("_", "."): value for name, value in properties.items()}
        defaults = {"group.id": self.group, "enable.auto.commit": False, "fetch.wait.max.ms": 50}
        return closing(Consumer({**self.client, **defaults, **own}))

    def produce(self, values, keys=None, topic=None, **fields):
        # An idempotent producer takes half a second to start. One request at a time keeps order.
        producer = self.producer(
            enable_idempotence=False, max_in_flight=1, message_max_bytes=10 << 20
        )
        find_leaders(producer, topic or self.input)
        for index, value in enumerate(values):
            producer.produce(topic or self.input, value, keys[index] if keys else None, **fields)
        assert producer.flush(PATIENCE_SECONDS) == 0

    @contextmanager
    def flowing(self, per_second=2000, source=None):
        """Produce records over twelve keys while the block runs.

        A key keeps to its partition, unless the records are from a `source`.
        """
        producer, values, done = self.producer(), source or records(), threading.Event()
        turns = count(step=bool(source))
        partitions = len(self.partitions(self.input))

        def flow():
            while not done.wait(12 / per_second):
                turn = next(turns)
                for key, value in enumerate(take(values, 12)):
                    producer.produce(self.input, value, f"sensor-{key}", (key + turn) % partitions)
                producer.poll(0)

        thread = threading.Thread(target=flow)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        assert producer.flush(PATIENCE_SECONDS) == 0

    def start(self, *options, **how):
        """Start a worker. Options that are given here override the stream's own."""
        names = ("--output", self.output, "--group", self.group)
        names += () if "--input" in options else ("--input", self.input)
        log = self._folder / f"{self.group}-{len(self.workers)}.log"
        self.workers.append(Worker(["--brokers", self.bootstrap, *names, *options], log, **how))
        return self.workers[-1]

    def run(self, *options, status=0, **how):
        """Work to the end of the input, and give the log."""
        return self.start("--stop-at-end", *options, **how).wait(status)

    def watermarks(self, topic):
        """The first and the next offset of each partition, open transactions included."""
        return {
            partition.partition: self._observer.get_watermark_offsets(partition, PATIENCE_SECONDS)
            for partition in self.partitions(topic)
        }

    def read(self, topic):
        """All that a `read_committed` consumer sees, once every open transaction has ended."""
        ends, messages = self.watermarks(topic), []
        with self.consumer(isolation_level="read_committed", enable_partition_eof=True) as consumer:
            find_leaders(consumer, topic)
            consumer.assign([TopicPartition(topic, n, low) for n, (low, _) in ends.items()])
            while ends:
                message = consumer.poll(PATIENCE_SECONDS)
                if message.error() is None:
                    messages.append(message)
                elif message.offset() >= ends.get(message.partition(), (0, 0))[1]:
                    ends.pop(message.partition(), None)
        return messages

    def events(self):
        return [json.loads(message.value()) for message in self.read(self.output)]

    def by_model(self, topic=None):
        """Each model's events in order, byte for byte, with their ids."""
        models = defaultdict(list)
        for message in self.read(topic or self.output):
            models[message.key()].append((dict(message.headers())["ce_id"], message.value()))
        return dict(models)

    def uninterrupted(self, *options, at_least=11):
        """What `by_model` gives after one undisturbed run over the same input."""
        name = f"{self.group}-uninterrupted"
        self.run(*options, "--group", name, "--output", name)
        models = self.by_model(name)
        assert sum(map(len, models.values())) >= at_least
        return models

    def offsets(self):
        """The group's offset in each partition."""
        answers = self._observer.committed(self.partitions(self.input), PATIENCE_SECONDS)
        return np.array([max(0, answer.offset) for answer in answers])

    def committed(self):
        return self.offsets().sum()

    def wait_for_offset(self, offset):
        wait_until(lambda: self.committed() >= offset)

    def wait_for_progress(self, records=250):
        """Wait until the group has committed that many more records in every partition."""
        target = self.offsets() + records
        wait_until(lambda: all(self.offsets() >= target))

    def set_offset(self, offset):
        """Move the group by hand, as an operator's tool does."""
        with self.consumer() as consumer:
            consumer.commit(offsets=[TopicPartition(self.input, 0, offset)], asynchronous=False)

    def crash_after(self, offset, *options):
        """Leave the group at `offset`, past its last snapshot. The next worker should be STATIC."""
        worker = self.start(*STATIC, *options)
        self.wait_for_offset(offset)
        worker.kill()

    def leave_group(self):
        """End the membership of a STATIC worker that was killed, as its session's end would."""
        short = {"session_timeout_ms": 1000, "heartbeat_interval_ms": 100}
        strategy = {"partition_assignment_strategy": "cooperative-sticky"}
        with self.consumer(group_instance_id="only", **short, **strategy) as consumer:
            consumer.subscribe([self.input])
            wait_until(lambda: consumer.poll(0.05) or consumer.assignment())

        def members():
            return self.admin.describe_consumer_groups([self.group])[self.group].result().members

        wait_until(lambda: not members())

    @contextmanager
    def denied(self, kind, prefix, operation):
        """Refuse everyone one operation on the topics or groups whose names begin with `prefix`."""
        about = kind, prefix, "PREFIXED", "User:*", "*"
        rules = [AclBinding(*about, "ALL", "ALLOW"), AclBinding(*about, operation, "DENY")]
        for answer in self.admin.create_acls(rules).values():
            answer.result()
        try:
            yield
        finally:
            for answer in self.admin.delete_acls([AclBindingFilter(*about, "ANY", "ANY")]).values():
                answer.result()

    def expire(self, before):
        """Remove the input's oldest records, as retention does."""
        (answer,) = self.admin.delete_records([TopicPartition(self.input, 0, before)]).values()
        answer.result()

    def _new_observer(self):
        uncommitted = {"group.id": self.group, "isolation.level": "read_uncommitted"}
        return Consumer({**self.client, **uncommitted, "enable.auto.commit": False})

    def close(self):
        self._observer.close()
        for worker in self.workers:
            worker.kill()
            if self._shows_logs:
                print(worker.log)
        prefix, topics = self.group, self.admin.list_topics(timeout=PATIENCE_SECONDS).topics
        if own := [topic for topic in topics if topic.startswith(prefix)]:
            for answer in self.admin.delete_topics(own).values():
                answer.result()
