"""Produce made-up readings of three pumps, with now and then an outlier of each type."""

import argparse
import json
import random
import time
from collections.abc import Iterator
from itertools import count, islice

from confluent_kafka import Producer

PUMPS = {"pump-1": (60.0, 4.0), "pump-2": (70.0, 5.5), "pump-3": (45.0, 3.0)}


def readings() -> Iterator[tuple[str, dict[str, float]]]:
    noise = random.Random(0)
    for tick in count():
        for pump, (temperature, pressure) in PUMPS.items():
            off = noise.gauss(0, 1), noise.gauss(0, 1)
            phase = tick % 6000
            if pump == "pump-1" and phase == 600:  # One wild reading.
                off = noise.uniform(40, 90), noise.uniform(-35, -20)
            elif pump == "pump-2" and 1200 <= phase < 1212:  # A dozen alike, far from the rest.
                off = 30 + off[0] / 10, 30 + off[1] / 10
            elif pump == "pump-3" and phase == 1800:  # Just outside what is usual.
                off = 5.0, -5.0
            yield pump, {"temperature": temperature + off[0], "pressure": pressure + off[1] / 10}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brokers", required=True)
    parser.add_argument("--topic", default="readings")
    parser.add_argument("--rate", type=float, default=100, help="records a second")
    parser.add_argument("--count", type=int, help="stop after this many records")
    options = parser.parse_args()
    producer = Producer({"bootstrap.servers": options.brokers, "enable.idempotence": True})
    for pump, reading in islice(readings(), options.count):
        producer.produce(options.topic, json.dumps(reading), pump)
        producer.poll(0)
        time.sleep(1 / options.rate)
    producer.flush()


if __name__ == "__main__":
    main()
