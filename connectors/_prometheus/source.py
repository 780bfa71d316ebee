"""The answers of a Prometheus server to some queries, as batches for the pipeline."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from msgspec import structs

from .._files.read.source import Reading
from .._monitoring.endpoint import UnavailableError
from .._records.decode.entry import Entry
from .._records.errors import InputError, printable
from .._records.schema.choice import Choice
from .._records.settings import Settings
from .._records.tables.extractor import model_names
from .._records.tables.fields import FieldState
from .._records.values.names import check_names, check_rules
from .._records.values.roles import Role
from .api import Api, WrongAddressError
from .distortions import Distortions
from .pieces import Piece, Pieces
from .samples import Samples
from .settings import Polling

# A sample has the time at which its scrape began, and that may take 10 s by default.
SCRAPE_SECONDS = 15
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 15.0

_log = logging.getLogger("stream_callout")
Answer = TypeVar("Answer")


class PrometheusSource:
    """An `Input` that gives each step once, in order, and waits while the server is down.

    Steps are at multiples of `--step`, so that every run judges the same values.

    Attributes
    ----------
    start
        The steps before this time are history: an earlier run may have seen them.
    on_current
        Is told whether all that the server has is judged, whenever the source has to wait.
    """

    delimiter = declared_fields = None
    may_be_out_of_order = False

    def __init__(self, polling: Polling, settings: Settings) -> None:
        self._polling = polling
        self._settings = settings
        self._api = Api(polling.url)
        self._pieces = Pieces(self._api, polling.queries)
        self._distortions = Distortions(self._api, polling.queries)
        self._samples = Samples(self._api.host, polling.queries)
        self._delay = min(polling.step, SCRAPE_SECONDS)
        self._has_answered = False
        self._troubles: set[str] = set()
        self.name, self.locate = self._api.host, self._samples.locate
        choice = structs.replace(Choice.empty(settings), time_field="time")
        self.fields = FieldState(choice, has_series=True)
        self.start = time.time() - self._delay
        self.on_current: Callable[[bool], None] = lambda _: None
        self.size: int | None = math.ceil(polling.history)
        self._first = math.ceil(max(0, self.start - polling.history) / polling.step) * polling.step
        self._next = self._first

    @property
    def position(self) -> int:
        return self._next - self._first

    def place_in_file(self, place: int) -> int:
        return place

    def has_more_models(self, limit: int) -> bool:
        return False  # `probe` has looked.

    def probe(self) -> set[str | None]:
        """Try the queries, and return the models that they give now. Raises `InputError`."""
        latest = self._latest()
        piece = self._patiently(partial(self._pieces.first_of, range(latest, latest + 1)))
        self._has_answered = True
        for index, why in piece.refusals.items():
            raise InputError(f"--query {printable(self._polling.queries[index])}: {why}")
        if crowd := self._crowd(piece):
            raise InputError(crowd)
        self._look_for_trouble(piece)
        entries = [entry for _, entry in self._samples.entries(piece)]
        self._check_options(entries)
        if self._settings.finds_series:
            return {entry.series for entry in entries}
        return {name for entry in entries for name in model_names(self._settings, entry, None)}

    def readings(self) -> Iterator[Reading]:
        """Yield the history."""
        return map(self._samples.reading, self._until(min(int(self.start), self._latest())))

    def polled(self) -> Iterator[Reading]:
        """Yield what follows the history, without end."""
        while True:
            latest = self._latest()
            if latest < self._next:
                self.on_current(True)
                time.sleep(min(self._next - latest, self._polling.step))
            for piece in self._until(latest):
                self._look_for_trouble(piece)
                yield self._samples.reading(piece)

    def _check_options(self, entries: list[Entry]) -> None:
        """`annotate` finds a misspelt name at the end of its input, which here never comes."""
        envelopes = {name: entry.envelope for entry in entries for name in entry.record}
        features = [n for n, own in envelopes.items() if own and own.role(n) is Role.FEATURE]
        check_names(self._settings, envelopes, complete=False)
        check_rules(self._settings, features, complete=bool(features))

    def _latest(self) -> int:
        return int(self._patiently(self._api.now)) - self._delay

    def _until(self, end: int) -> Iterator[Piece]:
        while times := range(self._next, end + 1, self._polling.step):
            piece = self._patiently(partial(self._pieces.first_of, times))
            self._distortions.remove_from(piece)
            self._next = piece.times[-1] + times.step
            yield piece

    def _patiently(self, ask: Callable[[], Answer]) -> Answer:
        wait, told = FIRST_RETRY_SECONDS, None
        while True:
            try:
                answer = ask()
            except UnavailableError as error:
                if isinstance(error, WrongAddressError) and not self._has_answered:
                    raise InputError(f"{error}; check the path and the login in --url") from None
                if self._polling.once:
                    raise InputError(f"cannot ask Prometheus: {error}") from None
                if told != (told := str(error)):
                    _log.warning("%s is unavailable (%s); it is asked again", self.name, told)
                self.on_current(False)
                time.sleep(wait)
                wait = min(2 * wait, LONGEST_RETRY_SECONDS)
            else:
                if told is not None:
                    _log.warning("%s answers again", self.name)
                return answer

    def _crowd(self, piece: Piece) -> str | None:
        if sum(map(len, piece.answers)) <= (limit := self._settings.max_models):
            return None
        return f"the queries give more than {limit:,} series; see --max-models"

    def _look_for_trouble(self, piece: Piece) -> None:
        """Say what keeps alerts from coming, when it begins."""
        troubles = [
            f"--query {printable(query)} gives no series now"
            for index, query in enumerate(self._polling.queries)
            if not (piece.answers[index] or index in piece.refusals)
        ]
        troubles += filter(None, [self._crowd(piece)])
        for trouble in troubles:
            if trouble not in self._troubles:
                _log.warning("%s: %s", self.name, trouble)
        self._troubles = set(troubles)
