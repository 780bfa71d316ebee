"""Running the services that come from Maven."""

import fcntl
import os
import re
import shutil
import subprocess
from pathlib import Path

# The optimising compiler would take a core for minutes.
FRUGAL = ["-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
JAVA = ["java", "-Xmx512m", *FRUGAL]


def has_java_and_maven():
    return _java_version() >= 17 and bool(shutil.which("mvn"))


def run(*command, environment=None):
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    if result.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{result.stdout}{result.stderr}")


def maven(*arguments):
    """One at a time, or two test processes would download into the same files."""
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        environment = {"MAVEN_OPTS": " ".join(FRUGAL), **os.environ}
        run("mvn", "--quiet", "--batch-mode", *arguments, environment=environment)


def _java_version():
    if not shutil.which("java"):
        return 0
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    major = re.search(r'version "(\d+)', banner)
    return int(major[1]) if major else 0
