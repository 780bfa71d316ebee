"""One node of real Apache Kafka on loopback, from Docker or else from Maven's jars.

`python -m tests.services.kafka_broker` runs it on 127.0.0.1:9092 until it is interrupted.
"""

import argparse
import contextlib
import itertools
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.services.java import JAVA, has_java_and_maven, maven, run

KAFKA_VERSION = "4.1.1"
CLUSTER_ID = "c3RyZWFtLWNhbGxvdXQtMQ"
START_SECONDS = 120

# One replica of everything, few internal partitions, and timers short enough for tests.
SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "INTERNAL",
    "listener.security.protocol.map": (
        "CLIENT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL"
    ),
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 6000,
    "group.consumer.min.heartbeat.interval.ms": 100,
    "group.consumer.heartbeat.interval.ms": 500,
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
    "log.cleaner.dedupe.buffer.size": 8 << 20,
}


class BrokerUnavailableError(Exception):
    """This machine has no way to run Kafka."""


# Each test process has ports of its own, below those that the system gives to clients.
_PROCESS = int(os.environ.get("PYTEST_XDIST_WORKER", "").removeprefix("gw") or os.getpid())
_ports = itertools.count(10_000 + _PROCESS % 20 * 1000)


def free_port():
    """None is given twice, since its server may not have started yet."""
    while True:
        port = next(_ports)
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port


class Broker:
    """A node that keeps its ports and its data when it is stopped and started again.

    With `security`, the broker's TLS and SASL properties, it also listens on `secure_bootstrap`.
    """

    bind_address = "127.0.0.1"

    def __init__(self, port, security):
        self.ports = {"CLIENT": port, "INTERNAL": free_port()}
        if security:
            self.ports["SECURE"] = free_port()
            self.secure_bootstrap = f"127.0.0.1:{self.ports['SECURE']}"
        self.bootstrap = f"127.0.0.1:{port}"
        bound = {**self.ports, "CONTROLLER": free_port()}
        self.properties = {
            **SINGLE_NODE,
            **security,
            "listeners": ",".join(f"{k}://{self.bind_address}:{v}" for k, v in bound.items()),
            "advertised.listeners": ",".join(f"{k}://127.0.0.1:{v}" for k, v in self.ports.items()),
            "controller.quorum.voters": f"1@127.0.0.1:{bound['CONTROLLER']}",
        }

    def limit_producers(self, client_id, bytes_per_second):
        """Set a quota, for which Python's admin client has no call."""
        self.configure(
            *("--bootstrap-server", self.bootstrap, "--alter"),
            *("--entity-type", "clients", "--entity-name", client_id),
            *("--add-config", f"producer_byte_rate={bytes_per_second}"),
        )

    def wait_until_ready(self):
        admin = AdminClient({"bootstrap.servers": self.bootstrap, "log_level": 0})
        deadline = time.monotonic() + START_SECONDS
        while self.is_running() and time.monotonic() < deadline:
            with contextlib.suppress(KafkaException):
                if admin.list_topics(timeout=1).brokers:
                    return
        raise RuntimeError(f"Kafka did not start on {self.bootstrap}:\n{self.log()[-3000:]}")


class MavenBroker(Broker):
    """Kafka as a Java process."""

    def __init__(self, port, security):
        super().__init__(port, security)
        self.java = [
            *JAVA,
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            *("-cp", _classpath()),
        ]
        self.folder = Path(tempfile.mkdtemp(prefix="kafka-"))
        self.config = self.folder / "server.properties"
        properties = {**self.properties, "log.dirs": self.folder / "data"}
        self.config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        run(*self.java, "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", self.config)
        self.process = None

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [*self.java, "kafka.Kafka", self.config], stdout=log, stderr=log
            )
        self.wait_until_ready()

    def configure(self, *arguments):
        run(*self.java, "kafka.admin.ConfigCommand", *arguments)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def is_running(self):
        return self.process.poll() is None

    def log(self):
        return (self.folder / "log").read_text()

    def close(self):
        self.kill()
        shutil.rmtree(self.folder)


class DockerBroker(Broker):
    """Kafka as a container."""

    bind_address = "0.0.0.0"

    def __init__(self, port, security):
        from testcontainers.core.container import DockerContainer

        super().__init__(port, security)
        self.container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}")
        for name, value in self.properties.items():
            self.container.with_env("KAFKA_" + name.upper().replace(".", "_"), str(value))
        for published in self.ports.values():
            self.container.with_bind_ports(published, ("127.0.0.1", published))
        self.created = None

    def start(self):
        if self.created:
            self.created.start()
        else:
            self.created = self.container.start().get_wrapped_container()
        self.wait_until_ready()

    def configure(self, *arguments):
        run("docker", "exec", self.created.id, "/opt/kafka/bin/kafka-configs.sh", *arguments)

    def kill(self):
        self.created.kill()
        self.created.wait()

    def is_running(self):
        self.created.reload()
        return self.created.status != "exited"

    def log(self):
        return self.created.logs().decode()

    def close(self):
        if self.created:
            self.container.stop()


@contextlib.contextmanager
def running_broker(port=None, security=None):
    """Start a broker, and remove it with its data afterwards."""
    with contextlib.closing(_available_kind()(port or free_port(), security or {})) as broker:
        broker.start()
        yield broker


def _available_kind():
    if _docker_answers():
        return DockerBroker
    if has_java_and_maven():
        return MavenBroker
    raise BrokerUnavailableError("Kafka needs a Docker engine, or Java 17 and Maven")


def _docker_answers():
    configured = os.environ.get("DOCKER_HOST") or Path("/var/run/docker.sock").exists()
    if not (configured and shutil.which("docker")):
        return False
    return subprocess.run(["docker", "info"], capture_output=True).returncode == 0


def _classpath():
    """Kafka's jars in the local Maven repository, which fetches them the first time."""
    with tempfile.TemporaryDirectory() as folder:
        listing = Path(folder) / "classpath"
        maven(
            "dependency:build-classpath",
            f"--file={Path(__file__).with_name('kafka_pom.xml')}",
            f"-Dkafka.version={KAFKA_VERSION}",
            f"-Dmdep.outputFile={listing}",
        )
        return listing.read_text()


def main():
    parser = argparse.ArgumentParser(description="Run Apache Kafka on loopback until interrupted.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        sys.exit(f"Cannot listen on 127.0.0.1:{port}: {os.strerror(error.errno)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"Starting Apache Kafka {KAFKA_VERSION}; the first start downloads it.", flush=True)
    try:
        with running_broker(port) as broker:
            print(f"Kafka is ready on {broker.bootstrap}. Ctrl-C stops it.", flush=True)
            while broker.is_running():
                time.sleep(1)
            sys.exit(f"Kafka stopped:\n{broker.log()[-3000:]}")
    except BrokerUnavailableError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
