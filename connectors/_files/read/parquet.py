"""Parquet, through the `parquet` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import IO, Any

from ..._records.decode.entry import Envelope
from ..._records.errors import InputError
from ..._records.values.names import listed
from ..._records.values.roles import Role
from .content import Content, Items

_CELLS_A_BATCH = 50_000
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SECONDS_A_DAY = 86_400
# What Python's `datetime` can hold in any zone. Producers write a moment beyond it for "never".
_FIRST = datetime(1, 1, 2, tzinfo=UTC).timestamp()
_LAST = datetime(9999, 12, 30, tzinfo=UTC).timestamp()
_NEVER = 2**63 - 1  # In nanoseconds, this is no farther than the year 2262.


def read_parquet(file: IO[bytes]) -> Content:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError('Parquet needs pyarrow: install the extra "parquet"') from None
    with _reading():
        parquet = pyarrow.parquet.ParquetFile(file)
        schema = _flat(parquet.schema_arrow.empty_table()).schema

    def items() -> Items:
        count, size = 0, max(1, _CELLS_A_BATCH // max(1, parquet.metadata.num_columns))
        with _reading():
            for batch in parquet.iter_batches(size, use_threads=False):
                yield from enumerate(_plain(batch.to_struct_array()).to_pylist(), count + 1)
                count += batch.num_rows
                yield None

    durations = [field.name for field in schema if pyarrow.types.is_duration(field.type)]
    guess = f"read as seconds: {listed(durations)}"
    envelope = Envelope(guess, dict.fromkeys(durations, Role.FEATURE)) if durations else None
    return Content(items(), in_lines=False, envelope=envelope)


@contextmanager
def _reading() -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"the Parquet data cannot be read: {error}") from None


def _flat(table: Any) -> Any:
    """Return a table with the fields of its objects as columns, by their dotted paths."""
    flatter = table.flatten()
    return table if flatter.column_names == table.column_names else _flat(flatter)


def _plain(column: Any) -> Any:
    """Return durations as seconds, and moments as Python can hold them: without nanoseconds."""
    import pyarrow
    from pyarrow import compute, types

    kind = column.type
    if types.is_struct(kind) and kind.num_fields:
        members = list(map(_plain, column.flatten()))
        return pyarrow.StructArray.from_arrays(
            members, [f.name for f in kind], mask=column.is_null()
        )
    if not (types.is_date32(kind) or types.is_timestamp(kind) or types.is_duration(kind)):
        return column
    ticks = column.view(f"int{kind.bit_width}")
    per_second = 1 / _SECONDS_A_DAY if types.is_date32(kind) else float(_PER_SECOND[kind.unit])
    seconds = compute.divide(ticks.cast("float64", safe=False), per_second)
    if types.is_duration(kind):
        return seconds
    is_real = compute.and_(compute.greater(seconds, _FIRST), compute.less(seconds, _LAST))
    is_real = compute.and_(is_real, compute.not_equal(ticks.cast("int64"), _NEVER))
    column = compute.if_else(is_real, column, None)
    return (
        column.cast(pyarrow.timestamp("us", kind.tz), safe=False)
        if types.is_timestamp(kind)
        else column
    )
