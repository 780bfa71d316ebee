"""What reading a file ahead shows of its series and of its order."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from msgspec import structs

from .._records.choice import Choice
from .._records.entry import Entry
from .._records.fields import FieldState
from .._records.long_tables import may_name_a_series
from .._records.settings import Settings
from .._records.table import read_times

_MOST_SCANNED = 1_000_000  # A few seconds. A series that begins later is noticed when it comes.
_RUN = 64  # Rows that show a column to hold still, and that stand for a later series.
_MOST_RUNS = 256
_MANY_LATE = 32


def look_ahead(
    choice: Choice, sample: list[Entry], rest: Iterator[Entry] | None, settings: Settings
) -> FieldState:
    """`rest` follows the sample, and is None if the sample is the whole file."""
    is_needed = settings.every or (settings.finds_series and not any(e.series for e in sample))
    if rest is not None and choice.time_field and is_needed:
        sample = [*sample, *_later_series(choice, sample, rest)]
    state = FieldState.surveyed(choice, sample, settings, is_whole=rest is None)
    if (
        settings.every
        and settings.lateness is None
        and _is_unordered(choice, sample, settings.every)
    ):
        guess = (
            "the records are not in order of time, so intervals wait for the end; see --lateness"
        )
        return structs.replace(state, choice=state.choice.guessing(guess), is_unordered=True)
    return state


def _later_series(
    choice: Choice, sample: Sequence[Entry], rest: Iterator[Entry]
) -> Iterator[Entry]:
    """The first rows after each change in a column that held still at the end of the sample."""
    last = sample[-1].record
    names = [
        name
        for name in (*may_name_a_series(choice), *choice.model_fields)
        if all(entry.record.get(name) == last.get(name) for entry in sample[-_RUN:])
    ]
    values, runs = list(map(last.get, names)), 0
    rest = islice(rest, _MOST_SCANNED if names else 0)
    for entry in rest:
        if list(map(entry.record.get, names)) != values:
            run = [entry, *islice(rest, _RUN - 1)]
            yield from run
            values, runs = list(map(run[-1].record.get, names)), runs + 1
            if runs == _MOST_RUNS:
                return


def _is_unordered(choice: Choice, sample: Sequence[Entry], lateness: float) -> bool:
    times = read_times([entry.record for entry in sample], choice)
    times = times[~np.isnan(times)]
    clock = np.maximum.accumulate(np.minimum(times[1:], times[:-1]))
    return bool(np.sum(times[1:] < clock - lateness) >= min(_MANY_LATE, len(times) / 2) > 0)
