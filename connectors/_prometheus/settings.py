"""What the user asks of Prometheus. Light to import, so that the command line can name it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Polling:
    """`step` and `history` are in seconds."""

    url: str = field(repr=False)  # It may hold a password.
    queries: tuple[str, ...]
    step: int
    history: float
    once: bool
