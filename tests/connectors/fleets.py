"""Readings of several hosts at a steady step."""

import random

HOSTS = [f"web{n}" for n in range(6)]


def loads(start, minutes, hosts, step, leap):
    """web0's load leaps in the minute `leap`."""
    return [
        {"ts": start + 60 * minute + second, "host": host}
        | {
            "load": 900
            if (host, minute) == ("web0", leap)
            else random.Random(f"{host}{minute}{second}").uniform(40, 60)
        }
        for minute in minutes
        for second in range(0, 60, step)
        for host in hosts
    ]
