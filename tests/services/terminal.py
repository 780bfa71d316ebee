"""Running a program on a terminal."""

import os
import pty
import select
import signal
import subprocess
import time
from contextlib import suppress

SECONDS = 120  # until the text is shown, and then again until the end


def on_a_terminal(command, interrupt_at=None, **options):
    """Return what it shows, and its exit status. It gets a Ctrl-C once it shows `interrupt_at`."""
    screen, device = pty.openpty()
    shown, deadline = b"", time.monotonic() + SECONDS
    with subprocess.Popen(command, stdout=device, stderr=device, **options) as process:
        os.close(device)
        try:
            while more := _read(screen, deadline):
                shown += more
                if interrupt_at and interrupt_at in shown:
                    process.send_signal(signal.SIGINT)
                    interrupt_at, deadline = None, time.monotonic() + SECONDS
            assert not interrupt_at, f"it ended without showing {interrupt_at}: {shown[-1000:]}"
            return shown, process.wait(deadline - time.monotonic())
        finally:
            process.kill()
            os.close(screen)


def _read(screen, deadline):
    seconds = deadline - time.monotonic()
    assert seconds > 0, "it runs for too long"
    assert select.select([screen], [], [], seconds)[0], "it hangs"
    with suppress(OSError):  # That is how Linux ends a terminal's output.
        return os.read(screen, 1 << 16)
    return b""
