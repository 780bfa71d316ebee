"""Running the services that come from Maven."""

import re
import shutil
import subprocess

# The optimising compiler would take a core for minutes.
JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


def has_java_and_maven():
    return _java_version() >= 17 and bool(shutil.which("mvn"))


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{result.stdout}{result.stderr}")


def _java_version():
    if not shutil.which("java"):
        return 0
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    major = re.search(r'version "(\d+)', banner)
    return int(major[1]) if major else 0
