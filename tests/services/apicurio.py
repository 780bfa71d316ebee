"""A real Schema Registry on loopback: Apicurio, from Maven."""

import subprocess
import tarfile
from contextlib import contextmanager

from tests.services.java import JAVA, maven
from tests.services.kafka_broker import START_SECONDS, free_port
from tests.services.programs import eventually
from tests.services.prometheus import get

ARTIFACT = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


@contextmanager
def running_apicurio(folder):
    """Give the URL of its Confluent-compatible API. It serves Protobuf schemas as text."""
    maven("dependency:copy", f"-Dartifact={ARTIFACT}", f"-DoutputDirectory={folder}")
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    port, log = free_port(), folder / "log"
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    address = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    command = [*JAVA, *address, "-jar", next(folder.glob("*-runner.jar"))]
    with (
        log.open("wb") as output,
        subprocess.Popen(command, stdout=output, stderr=output, cwd=folder) as process,
    ):
        try:
            eventually(lambda: process.poll() or get(f"{url}/subjects")[0] == 200, START_SECONDS)
            assert process.poll() is None, log.read_text()[-3000:]
            yield url
        finally:
            process.kill()
