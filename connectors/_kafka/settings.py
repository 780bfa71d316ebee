"""What a worker is told. Importing this loads no Kafka client."""

import re
from typing import Literal

from msgspec import Struct

from .._records.settings import ONE_MODEL, Settings

DEFAULT_COMMIT_INTERVAL = 0.2
DEFAULT_SNAPSHOT_INTERVAL = 60.0


class WorkerSettings(Struct, frozen=True, kw_only=True):
    """The options of the `kafka` command.

    `input` is one topic, or several with commas between. `properties` are the client's, with
    `bootstrap.servers` among them. Those that begin with `schema.registry.` go to the registry's.
    """

    properties: dict[str, str]
    input: str
    output: str
    group: str
    incidents: str | None = None
    state_topic: str | None = None
    dead_letter_topic: str | None = None
    pipeline: Settings = Settings()
    guarantee: Literal["exactly-once", "at-least-once"] = "exactly-once"
    incompatible_state: Literal["stop", "reset"] = "stop"
    commit_interval: float = DEFAULT_COMMIT_INTERVAL
    snapshot_interval: float = DEFAULT_SNAPSHOT_INTERVAL
    stop_at_end: bool = False
    repartition: bool = False
    feedback_topic: str | None = None

    @property
    def inputs(self) -> list[str]:
        return self.input.split(",")

    @property
    def read_topics(self) -> list[str]:
        return [*self.inputs, self.routed] if self.repartition else self.inputs

    @property
    def written_topics(self) -> list[str]:
        always = [self.output, *filter(None, [self.incidents]), self.dead_letters, self.state]
        return [*always, self.routed] if self.repartition else always

    @property
    def all_topics(self) -> list[str]:
        return [*self.inputs, *self.written_topics, *filter(None, [self.feedback_topic])]

    @property
    def routed(self) -> str:
        """The topic through which `repartition` brings a model's records together."""
        return self._named_after_group("repartition")

    @property
    def routes_by_model(self) -> bool:
        """Whether an option names the models.

        If not, all records go one way, since only a pipeline can tell which series they show.
        """
        per = self.pipeline.fields.model_per
        return self.pipeline.model_per_key or per not in (None, ONE_MODEL)

    @property
    def state(self) -> str:
        return self.state_topic or self._named_after_group("state")

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or self._named_after_group("dead-letters")

    def _named_after_group(self, role: str) -> str:
        return re.sub(r"[^A-Za-z0-9._-]", "-", f"{self.group}-{role}")
