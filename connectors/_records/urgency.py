"""Whether one of the first records of a live stream cannot wait for the rest of them."""

import math
from collections import defaultdict
from collections.abc import Hashable

from .entry import Entry
from .long_tables import is_named_like_a_series
from .names import split
from .numbers import to_number
from .roles import is_id
from .settings import Settings
from .table import model_name
from .times import is_date

_FEWEST_PEERS = 8
_FAR = 2  # Times the range of the peers. Under one calm stream in 1,000 gets so far.


class Urgency:
    """Knows the range of each number in each would-be model, before any field is chosen."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._seen: defaultdict[Hashable, list[float]] = defaultdict(list)

    def stands_out(self, entry: Entry, key: bytes | None = None) -> bool:
        """Note a record, and say whether a model might alert on it during its warm-up."""
        decimal = self._settings.fields.decimal or "."
        numbers = {name: to_number(value, decimal) for name, value in entry.record.items()}
        model, is_far = self._model(entry, key, numbers), False
        for name, number in numbers.items():
            if number is not None and math.isfinite(number) and not is_id(name):
                peers = self._seen[model, name]
                if len(peers) >= _FEWEST_PEERS:
                    low, high = min(peers), max(peers)
                    is_far |= max(low - number, number - high) > _FAR * (high - low)
                peers.append(number)
        return is_far

    def _model(self, entry: Entry, key: bytes | None, numbers: dict[str, float | None]) -> Hashable:
        """While series are yet to be found, any text might name one."""
        settings, record = self._settings, entry.record
        if settings.model_per_key:
            return key
        if not settings.finds_series:
            return model_name(record, split(settings.fields.model_per, record))
        return entry.series or frozenset(
            (name, str(value))
            for name, value in record.items()
            if is_named_like_a_series(name)
            or (numbers[name] is None and not is_id(name) and not is_date(value))
        )
