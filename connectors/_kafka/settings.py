"""What a worker is told. Importing this loads no Kafka client."""

import re
from typing import Literal

from msgspec import Struct

from .._records.settings import Settings

DEFAULT_COMMIT_INTERVAL = 0.2
DEFAULT_SNAPSHOT_INTERVAL = 60.0


class WorkerSettings(Struct, frozen=True, kw_only=True):
    """The options of the `kafka` command.

    `properties` are the client's, with `bootstrap.servers` among them. Those that begin with
    `schema.registry.` go to the Schema Registry's client.
    """

    properties: dict[str, str]
    input: str
    output: str
    group: str
    state_topic: str | None = None
    dead_letter_topic: str | None = None
    pipeline: Settings = Settings()
    guarantee: Literal["exactly-once", "at-least-once"] = "exactly-once"
    incompatible_state: Literal["stop", "reset"] = "stop"
    commit_interval: float = DEFAULT_COMMIT_INTERVAL
    snapshot_interval: float = DEFAULT_SNAPSHOT_INTERVAL
    stop_at_end: bool = False

    @property
    def state(self) -> str:
        return self.state_topic or self._named_after_group("state")

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or self._named_after_group("dead-letters")

    def _named_after_group(self, role: str) -> str:
        return re.sub(r"[^A-Za-z0-9._-]", "-", f"{self.group}-{role}")
