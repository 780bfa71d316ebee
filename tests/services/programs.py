"""Programs from the system that tests need, and waiting for them."""

import os
import shutil
import time

import pytest


def require(*names):
    """The path of the first of these programs on PATH. With none, skip; in CI, fail."""
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return give_up(f"{' or '.join(names)} is not on PATH")


def eventually(check, seconds=30):
    """Call `check` until it gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        time.sleep(0.02)
    return result
