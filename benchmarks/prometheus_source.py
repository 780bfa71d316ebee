"""How long `stream-callout prometheus` takes to learn a history, and in how much memory.

    python benchmarks/prometheus_source.py [--series 1000] [--days 14]

It fills and starts a Prometheus of its own, so `prometheus` and `promtool` must be on PATH.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import urlopen

import numpy as np

STEP, DAY = 300, 86_400
MOST_SECONDS, MOST_BYTES = 180, 1.1e9
COMMAND = [sys.executable, "-c", "from stream_callout.connectors._cli import main; main()"]
# Samples go on for this long after they are made, so that none is missing at the end of the run.
SPARE_SECONDS = 3600
FAULTY_EVERY, FAULT_STEPS = 10, 6


def fill(folder: Path, series: int, days: int) -> float:
    """Store daily cycles with noise. Some have an outage, a few hours ago: return its time."""
    end = int(time.time() + SPARE_SECONDS) // STEP * STEP
    times = np.arange(end - days * DAY - 2 * SPARE_SECONDS, end, STEP)
    rng, fault = np.random.default_rng(0), len(times) - 60
    with (folder / "samples.txt").open("w") as file:
        for host in range(series):
            cycle = 100 + 40 * np.sin(2 * np.pi * (times / DAY + rng.random()))
            values = rng.normal(cycle, 2)
            values[fault : fault + FAULT_STEPS] *= host % FAULTY_EVERY != 0
            name = f'requests{{instance="web-{host}:9100",job="web",zone="eu-{host % 3}"}}'
            file.writelines(f"{name} {x:.3f} {t}\n" for x, t in zip(values, times, strict=True))
        file.write("# EOF\n")
    backfill = ["promtool", "tsdb", "create-blocks-from", "--max-block-duration=480h", "--quiet"]
    subprocess.run([*backfill, "openmetrics", "samples.txt", "data"], cwd=folder, check=True)
    return float(times[fault])


@contextmanager
def prometheus(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    options = [f"--config.file={os.devnull}", f"--web.listen-address={address}", "--log.level=warn"]
    storage = ["--storage.tsdb.path=data", "--storage.tsdb.retention.time=10y"]
    with subprocess.Popen(["prometheus", *options, *storage], cwd=folder) as server:
        try:
            while server.poll() is None:
                with suppress(OSError), urlopen(f"http://{address}/-/ready"):
                    break
                time.sleep(0.1)
            yield f"http://{address}"
        finally:
            server.kill()


def catch_up(url: str, days: float) -> tuple[float, float, int, list[dict]]:
    """Return the seconds from start to exit and of CPU, the peak bytes, and the alerts."""
    options = ["--url", url, "--query=requests", f"--step={STEP}", f"--history={days}d"]
    started = time.monotonic()
    command = [*COMMAND, "prometheus", *options, "--once", "--alerts-only"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        alerts = [json.loads(line) for line in process.stdout]
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the command has failed")
    cpu = usage.ru_utime + usage.ru_stime
    return time.monotonic() - started, cpu, 1024 * usage.ru_maxrss, alerts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--days", type=int, default=14)
    asked = parser.parse_args()
    with TemporaryDirectory() as folder:
        fault = fill(Path(folder), asked.series, asked.days)
        with prometheus(Path(folder)) as url:
            catch_up(url, 0.01)  # The first run compiles.
            seconds, cpu, memory, alerts = catch_up(url, asked.days)
    samples, faults = (
        asked.series * asked.days * DAY // STEP,
        len(range(0, asked.series, FAULTY_EVERY)),
    )
    found = {one["model"] for one in alerts if 0 <= one["time"] - fault < FAULT_STEPS * STEP}
    print(f"{asked.series:,} series, {asked.days} days, {samples:,} samples")
    print(
        f"caught up in {seconds:.0f} s (target {MOST_SECONDS} s), {samples / seconds:,.0f} a second"
    )
    print(f"{cpu:.0f} s of CPU, not counting Prometheus's")
    print(f"peak memory {memory / 1e9:.2f} GB (target about 1 GB)")
    print(
        f"{len(found)} series alerted at the time of {faults} outages; {len(alerts)} alerts in all"
    )
    return int(seconds > MOST_SECONDS or memory > MOST_BYTES or len(found) < faults)


if __name__ == "__main__":
    sys.exit(main())
