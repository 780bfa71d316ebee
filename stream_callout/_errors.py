"""The errors that a caller can act on."""


class RecordError(ValueError):
    """A record cannot be used. The model is as it was before the call.

    `reason` says why. `row` is the record's place in its batch, or None if it came alone.
    """

    def __init__(self, reason: str, row: int | None = None) -> None:
        super().__init__(reason, row)
        self.reason = reason
        self.row = row

    def __str__(self) -> str:
        return self.reason if self.row is None else f"row {self.row}: {self.reason}"


class SnapshotError(ValueError):
    """A snapshot cannot be written, or is cut off, altered or from a newer release."""
