"""ZIP archives. An Excel workbook is one too, and is held to the same limits."""

import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from ..._records.errors import InputError, quote
from ..._records.values.names import listed
from .text import CHUNK_BYTES

ZIP_MAGIC = b"PK\x03\x04"
MAX_MEMBERS = 10_000
MAX_RATIO = 200  # Tables shrink to a tenth or so. Only a file of next to nothing shrinks like this.
ANY_RATIO_BYTES = 16 << 20

DAMAGE = (BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)

_ENCRYPTED = 1
_DATA_SUFFIXES = {
    ".csv",
    ".tsv",
    ".json",
    ".jsonl",
    ".ndjson",
    ".parquet",
    ".xlsx",
    ".xls",
    ".log",
    ".gz",
}
_ABOUT_THE_DATA = ("readme", "license", "licence", "metadata", "changelog", ".")


def open_archive(file: IO[bytes]) -> ZipFile:
    """Checks the sizes that it declares. `zipfile` reads no member past its declared size."""
    try:
        archive = ZipFile(file)
    except DAMAGE as error:
        raise InputError(f"the ZIP archive is damaged or cut off ({error})") from None
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise InputError(f"the archive has more files than the limit of {MAX_MEMBERS:,}")
    unpacked, packed = sum(member.file_size for member in members), file.seek(0, 2)
    if unpacked > max(ANY_RATIO_BYTES, MAX_RATIO * packed):
        raise InputError(
            f"the archive unpacks to {unpacked:,} bytes, past the limit of {MAX_RATIO} times its"
            " size; unpack it yourself if you trust it"
        )
    for member in members:
        if member.flag_bits & _ENCRYPTED:
            raise InputError("the archive is encrypted; unpack it first")
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise InputError("the archive is not compressed with Deflate; unpack it first")
    return archive


def choose_member(archive: ZipFile, part: str | None, note: Callable[[str], None]) -> ZipInfo:
    """Return the file that `part` names, or the only one that can hold data."""
    files = [m for m in archive.infolist() if not (m.is_dir() or m.filename.startswith("__MACOSX"))]
    named = [member for member in files if is_named(member, part)]
    likely = [m for m in files if not _path(m).name.lower().startswith(_ABOUT_THE_DATA)] or files
    likely = [m for m in likely if _path(m).suffix.lower() in _DATA_SUFFIXES] or likely
    if len(named or likely) != 1:
        names = listed([quote(member.filename) for member in named or likely])
        raise InputError(f"choose a file of the archive with --part: {names or 'it has none'}")
    if not named:
        note(f"reading {quote(likely[0].filename)} in the archive; see --part")
    return (named or likely)[0]


def is_named(member: ZipInfo, part: str | None) -> bool:
    return part in (member.filename, _path(member).name)


def unpack(archive: ZipFile, member: ZipInfo) -> Iterator[bytes]:
    try:
        with archive.open(member) as file:
            yield from iter(lambda: file.read(CHUNK_BYTES), b"")
    except DAMAGE as error:
        raise InputError(f"the ZIP archive is damaged ({error})") from None


def _path(member: ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename)
