"""Readings of several hosts at a steady step."""

import random
from functools import cache

HOSTS = [f"web{n}" for n in range(6)]


def loads(start, minutes, hosts, step, leap):
    """web0's load leaps in the minute `leap`."""
    return [
        {"ts": start + 60 * minute + second, "host": host}
        | {"load": 900 if (host, minute) == ("web0", leap) else _usual(f"{host}{minute}{second}")}
        for minute in minutes
        for second in range(0, 60, step)
        for host in hosts
    ]


@cache  # Seeding is slow, and the tests ask for the same readings many times.
def _usual(seed):
    return random.Random(seed).uniform(40, 60)
