"""A second process, to share the first compilation with. Nothing depends on its success."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, Popen
from tempfile import TemporaryDirectory

_PACKAGE = __name__.partition(".")[0]


@contextmanager
def helper_process(work: Callable[[Path], object], modules: list[str]) -> Iterator[Path | None]:
    """Have it import these modules, and call `work` with a private folder. Yield that folder.

    Yields None where no such process can run, or none would help.
    """
    ours, folder = [name for name in modules if name.startswith(f"{_PACKAGE}.")], None
    with ExitStack() as stack:
        if ours and _has_spare_core() and _is_plain_python():
            with suppress(OSError):
                folder = _start(work, ours, stack)
        yield folder


def _start(work: Callable[[Path], object], modules: list[str], stack: ExitStack) -> Path:
    folder = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
    (folder / "probe").touch()
    os.link(folder / "probe", folder / "link")  # kernels are shared so, if the file system can
    code = (
        "import sys; folder, *sys.path = sys.argv[1:];"
        f" import pathlib, {', '.join([*modules, work.__module__])};"
        f" {work.__module__}.{work.__name__}(pathlib.Path(folder))"
    )
    command = [sys.executable, "-c", code, str(folder), *map(str, sys.path)]
    process = stack.enter_context(Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL))
    stack.callback(process.kill)
    return folder


def _has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return (cores or 1) > 1


def _is_plain_python() -> bool:
    """In a frozen or an embedding program, `sys.executable` is that program."""
    return Path(sys.executable or "").name.startswith("python") and not hasattr(sys, "frozen")
