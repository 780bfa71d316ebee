"""Writes files so that a failure names the file, and leaves the earlier one whole."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


def failure(name: Path | str, error: OSError) -> OSError:
    """The error of a write, unlike that of an open, does not say to which file."""
    return OSError(f"cannot write {name}: {error.strerror or error}")


@contextmanager
def _naming(name: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise failure(name, error) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. Once that is whole, it takes the place of this one."""
    with _naming(path):
        if path.exists() and not path.is_file():  # A pipe or a device has nothing to lose.
            yield path
            return
        target = path.resolve()  # A link goes on leading to the file.
        draft = target.with_name(f".stream-callout-{os.urandom(8).hex()}{path.suffix}")
        try:
            draft.touch(exist_ok=False)
            if target.exists():
                shutil.copymode(target, draft)
            yield draft
            with draft.open("ab") as file:
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


class LiveFile:
    """A file that others may follow as it grows. An earlier one stays until the first write."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: IO[bytes] | None = None

    def write(self, lines: Iterable[bytes]) -> None:
        with _naming(self._path):
            self._file = self._file or self._path.open("wb")
            self._file.writelines(lines)
            self._file.flush()

    def close(self) -> None:
        with suppress(OSError):  # Only what a failed write has left is flushed here.
            if self._file:
                self._file.close()
