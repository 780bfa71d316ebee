"""A second process, to share the first compilation with. Nothing depends on its success."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from shutil import rmtree
from subprocess import DEVNULL, PIPE, Popen
from tempfile import TemporaryDirectory
from threading import Thread


@contextmanager
def helper_process(work: Callable[[Path], object], modules: list[str]) -> Iterator[Path | None]:
    """Have it import these modules, and call `work` with a private folder. Yield that folder.

    Yields None if there are no modules, or if no such process can run on a core of its own.
    """
    folder = None
    with ExitStack() as stack:
        if modules and _has_spare_core() and _is_plain_python():
            with suppress(OSError):
                folder = _start(work, modules, stack)
        yield folder


def _start(work: Callable[[Path], object], modules: list[str], stack: ExitStack) -> Path:
    folder = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
    code = (
        "import sys; folder, *sys.path = sys.argv[1:];"
        f" import {', '.join([*modules, work.__module__])};"
        f" {__name__}._serve({work.__module__}.{work.__name__}, folder)"
    )
    command = [sys.executable, "-c", code, str(folder), *map(str, sys.path)]
    process = stack.enter_context(Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL))
    stack.callback(process.kill)
    return folder


def _serve(work: Callable[[Path], object], folder: str) -> None:
    """Work until the first process ends this one. If that is killed itself, tidy up for it."""
    Thread(target=work, args=[Path(folder)], daemon=True).start()
    sys.stdin.read()
    rmtree(folder, ignore_errors=True)
    os._exit(0)


def _has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return (cores or 1) > 1


def _is_plain_python() -> bool:
    """In a frozen or an embedding program, `sys.executable` is that program."""
    return Path(sys.executable or "").name.startswith("python") and not hasattr(sys, "frozen")
