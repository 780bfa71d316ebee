"""Parquet, through the `parquet` extra."""

from typing import IO, Any

from ..._records.errors import InputError
from .content import Content, Items

_CELLS_A_BATCH = 50_000


def read_parquet(file: IO[bytes]) -> Content:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError('Parquet needs pyarrow: install the extra "parquet"') from None

    def items() -> Items:
        count = 0
        try:
            parquet = pyarrow.parquet.ParquetFile(file)
            size = max(1, _CELLS_A_BATCH // max(1, parquet.metadata.num_columns))
            for batch in parquet.iter_batches(size, use_threads=False):
                yield from enumerate(_in_microseconds(batch).to_pylist(), count + 1)
                count += batch.num_rows
                yield None
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"the Parquet data cannot be read: {error}") from None

    return Content(items(), in_lines=False)


def _in_microseconds(batch: Any) -> Any:
    """Python's `datetime` has no nanoseconds."""
    import pyarrow

    fields = [
        field.with_type(pyarrow.timestamp("us", field.type.tz))
        if pyarrow.types.is_timestamp(field.type)
        else field
        for field in batch.schema
    ]
    return batch.cast(pyarrow.schema(fields), safe=False)
