"""Says so when the folder for temporary files fails, as it does when it is full."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from ..._records.errors import InputError

_OF_THE_DISK = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
_PRIMARY_CODE = 0xFF


def spooled(chunks: Iterator[bytes]) -> IO[bytes]:
    """Return a temporary file with these bytes."""
    try:
        with ExitStack() as on_failure:
            spool = on_failure.enter_context(tempfile.TemporaryFile())
            spool.writelines(chunks)
            spool.flush()
            on_failure.pop_all()
    except OSError as error:
        raise _without_room(error.strerror) from None
    return spool


def _without_room(cause: object) -> InputError:
    return InputError(
        f"a temporary file cannot be written ({cause});"
        " make room in the temporary folder, or name another with TMPDIR"
    )


@contextmanager
def temporary_databases() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & _PRIMARY_CODE not in _OF_THE_DISK:
            raise
        raise _without_room(error) from None
