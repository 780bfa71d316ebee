"""Finds the columns that name a series, in a table that holds several.

They are the fewest columns that split the rows into groups which each keep their own time: no
moment twice, and at a steady step or on a grid shared with the others.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from ..decode.flat_json import Record
from ..settings import Settings
from ..values.names import listed, plain, words
from ..values.roles import Role
from .choice import Choice

Codes = NDArray[np.int64]  # A small number for each row, the same for equal values.
Times = NDArray[np.float64]

_MEASURE_WORDS = {"metric", "series", "variable", "measurement", "measure", "field", "signal"}
_MEASURE_WORDS |= {"parameter", "kpi", "indicator", "sensor"}
_SOURCE_WORDS = {"host", "instance", "device", "station", "server", "node", "machine", "meter"}
_SOURCE_WORDS |= {"sensor", "metric", "series", "symbol", "ticker", "store"}
_SERIES_WORDS = _MEASURE_WORDS | _SOURCE_WORDS | {"hostname", "table", "tag", "name"}
_PRODUCERS_MEASURES = {"name", "labels.__name__", "plugin", "type", "type_instance"}
_CYCLE_WORDS = {"weekday", "dow", "day", "week", "month", "hour", "minute", "quarter", "season"}
_VALUE_NAMES = ("value", "val", "reading")
_NAMING_ROLES = (Role.TEXT, Role.ID, Role.REFERENCE)
_MOST_CANDIDATES = 8  # With the next, 162 combinations to try.
_MOST_COLUMNS = 4
_FEWEST_ROWS = 3  # Of a series in the sample: two steps can be compared.
_SHORTEST_SERIES = 20  # A model of fewer records finds nothing.
_MOST_REPEATS = 0.03  # Of a series' times: a change of clocks, or a batch sent twice.
_LEAST_STEADY = 0.55  # Working days have 0.6, and random arrivals under 0.3.
_ONE_POLL = 0.05  # Of a step: times as close as this are one moment.
_LEFT_BY_LEVELS = 0.3  # Of the ranks' variance. Two series that never overlap leave a quarter.


class _Split(NamedTuple):
    """How well some columns split the rows."""

    columns: tuple[str, ...]
    groups: int
    out_of_order: int
    is_sequential: bool = False
    is_plain: bool = False  # The groups share their moments, or each starts time over.


def with_series(
    choice: Choice,
    records: Sequence[Record],
    times: Times,
    read_values: Callable[[], Times],
    settings: Settings,
    *,
    is_whole: bool,
) -> Choice:
    """Return the choice with a model for each series, or with a note if that is in doubt."""
    codes = _candidates(choice, records, settings)
    named = [name for name in codes if is_named_like_a_series(name)]
    has_time = ~np.isnan(times)
    timed = {name: own[has_time] for name, own in codes.items()}
    # Any cycle splits a steady series into steady ones, so there only a name can tell.
    names = named if is_one_series(times[has_time]) else list(codes)
    texts = [name for name in names if choice.roles[name] in _NAMING_ROLES]
    likely = [name for name in names if name in texts or name in named]
    split = _best_split(texts, timed, times[has_time], None, likely)
    if texts != names:  # Words name a model better than numbers do.
        split = _best_split(names, timed, times[has_time], split, likely)
    if split is None and (columns := _by_meaning(choice, read_values, named, codes)):
        split = _Split(columns, _joined([codes[name] for name in columns]).max() + 1, 0)
    if split is None and not (is_whole or choice.time_field):
        # Nothing will show when the next series begins, so the names alone must tell.
        texts = [name for name in choice.having(Role.TEXT) if is_named_like_a_series(name)]
        texts = [name for name in texts if len({str(r.get(name)) for r in records}) == 1]
        split = _Split(tuple(texts), 1, 0) if _say_what_a_value_is(choice, texts) else None
    if split is None:
        return choice.guessing(_doubt(choice, records))
    columns = tuple(name for name in choice.roles if name in split.columns)
    if (is_whole or split.is_sequential) and len(records) < _SHORTEST_SERIES * split.groups:
        return choice.guessing(
            f"the series of {listed(columns)} are too short to be judged apart; see --model-per"
        )
    groups = _joined([codes.get(name, np.zeros(len(records), np.int64)) for name in columns])
    aliases = [name for name in named if np.array_equal(_joined([groups, codes[name]]), groups)]
    naming = {*columns, *(aliases if set(choice.features) - {*columns, *aliases} else ())}
    return structs.replace(
        choice,
        roles=choice.roles | dict.fromkeys(naming, Role.MODEL),
        features=tuple(name for name in choice.features if name not in naming),
        model_fields=columns,
    ).guessing(f"a long table: a model for each {' and '.join(columns)}; see --model-per")


def may_name_a_series(choice: Choice) -> list[str]:
    return [
        name
        for name, role in choice.roles.items()
        if role in _NAMING_ROLES or (role is Role.FEATURE and is_named_like_a_series(name))
    ]


def names_a_measure(name: str) -> bool:
    """Return whether a field that names series says what is measured, rather than where."""
    is_known = not (_MEASURE_WORDS - {"series", "sensor"}).isdisjoint(words(name))
    return is_known or name in _PRODUCERS_MEASURES


def is_named_like_a_series(name: str) -> bool:
    return not _SERIES_WORDS.isdisjoint(words(name)[:1]) and len(words(name)) <= 2


def names_a_source(name: str) -> bool:
    """Return whether the name alone says so, as `host_id` does and `host_state` does not."""
    return plain(name).removesuffix("id").removesuffix("name") in _SOURCE_WORDS


def _by_meaning(
    choice: Choice, read_values: Callable[[], Times], named: list[str], codes: dict[str, Codes]
) -> tuple[str, ...]:
    """Return the columns that say what a value is, or that set its level."""
    texts = tuple(name for name in named if choice.roles[name] is not Role.FEATURE)
    if _say_what_a_value_is(choice, texts):
        return texts
    if not (texts and (choice.time_field or _has_value(choice)) and choice.features):
        return ()
    values = read_values()
    return tuple(name for name in texts if any(_sets_the_level(codes[name], v) for v in values.T))


def _say_what_a_value_is(choice: Choice, names: Sequence[str]) -> bool:
    return _has_value(choice) and any(_MEASURE_WORDS.intersection(words(name)) for name in names)


def _has_value(choice: Choice) -> bool:
    return any(plain(name) in _VALUE_NAMES for name in choice.features)


def _sets_the_level(groups: Codes, values: Times) -> bool:
    """Compare the groups by ranks, which one outlier cannot sway."""
    is_known = np.isfinite(values)
    groups, ranks = groups[is_known], np.unique(values[is_known], return_inverse=True)[1]
    means = np.bincount(groups, ranks) / np.maximum(1, np.bincount(groups))
    return bool(len(ranks) and np.var(ranks - means[groups]) < _LEFT_BY_LEVELS * np.var(ranks))


def _candidates(choice: Choice, records: Sequence[Record], settings: Settings) -> dict[str, Codes]:
    """Return the columns of a few recurring values, the likeliest first."""
    may_spare_a_feature = len(choice.features) > 1 and not settings.fields.features
    found, ids = {}, (choice.id_field, *choice.id_parts)
    for name, role in choice.roles.items():
        is_number = role in (Role.FEATURE, Role.COUNTER) and may_spare_a_feature
        is_spare = role is Role.UNUSED or (role in _NAMING_ROLES and name not in ids)
        if not (is_number or is_spare) or _CYCLE_WORDS.intersection(words(name)):
            continue
        seen: dict[str, int] = {}
        codes = []
        for record in records:
            value = str(record.get(name)).strip()
            codes.append(seen.setdefault(value, len(seen)))
            if _FEWEST_ROWS * len(seen) > len(records) or (
                is_number and not value.lstrip("-").isdecimal()
            ):
                break
        else:
            if len(seen) > 1:
                found[name] = np.array(codes, dtype=np.int64)

    def likelihood(name: str) -> tuple[bool, bool, int]:
        is_text = choice.roles[name] in _NAMING_ROLES
        return not is_text, not is_named_like_a_series(name), found[name].max()

    return {name: found[name] for name in sorted(found, key=likelihood)}


def _best_split(
    names: list[str], codes: dict[str, Codes], times: Times, best: _Split | None, likely: list[str]
) -> _Split | None:
    """More columns win only by putting many more rows in order.

    Unless they are `likely`, a steady step proves nothing: a measure that has a cycle gives one.
    """
    if len(times) < 2 * _FEWEST_ROWS:
        return None
    distinct = {codes[name].tobytes(): name for name in reversed(names)}.values()
    names = [name for name in names if name in distinct][:_MOST_CANDIDATES]
    for size in range(1, _MOST_COLUMNS + 1):
        if best and not best.out_of_order:
            break
        for columns in combinations(names, size):
            split = _split(columns, _joined([codes[name] for name in columns]), times)
            if not (split and (split.is_plain or set(columns) <= set(likely))):
                continue
            if best is None or 2 * split.out_of_order + 8 < best.out_of_order:
                best = split
    return best


def _joined(columns: list[Codes]) -> Codes:
    """Return one code for each combination, numbered in the order of their first rows."""
    joined = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        pairs = joined * (codes.max() + 1) + codes
        _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        joined = first.argsort().argsort()[inverse]
    return joined


def is_one_series(times: Times) -> bool:
    if len(times) < _FEWEST_ROWS:
        return False
    steps = np.diff(np.sort(times))
    is_unique = np.mean(steps == 0) <= _MOST_REPEATS
    is_steady = 2 * steps[1:][_is_like_the_last(steps)].sum() >= steps.sum()
    return bool(is_unique and is_steady)


def _is_like_the_last(steps: Times) -> NDArray[np.bool_]:
    """A quarter's leeway covers jitter and the lengths of months."""
    return (steps[1:] > 0) & (np.abs(np.diff(steps)) <= steps[1:] / 4)


def _split(columns: tuple[str, ...], groups: Codes, times: Times) -> _Split | None:
    rows, count = len(times), int(groups.max()) + 1
    if not 1 < count <= rows / _FEWEST_ROWS:
        return None
    order = np.lexsort((times, groups))
    steps = np.where(np.diff(groups[order]) == 0, np.diff(times[order]), np.nan)
    if np.sum(steps == 0) > _MOST_REPEATS * rows:
        return None
    moments, ranks, shares = np.unique(times, return_inverse=True, return_counts=True)
    is_shared = np.mean(shares[ranks] > 1) >= 0.8 and 2 * rows >= count * len(moments)
    is_steady = _is_like_the_last(steps).sum() >= _LEAST_STEADY * max(1, rows - 2 * count)
    if is_steady:  # One poll takes a moment for each series.
        rounds = 1 + np.sum(np.diff(moments) > _ONE_POLL * np.nanmedian(steps))
        is_shared |= abs(count * rounds - rows) <= rows / 10

    by_group = groups.argsort(kind="stable")
    own_steps = np.diff(times[by_group])[np.diff(groups[by_group]) == 0]
    forward: NDArray[Any] = ranks if np.median(own_steps) >= 0 else -ranks
    progress = (forward + 2 * rows * groups)[by_group]
    out_of_order = int(np.sum(np.diff(np.maximum.accumulate(progress)) == 0))

    switches = np.diff(groups) != 0
    is_interleaved = switches[switches.argmax() :].mean() >= 0.25  # One may have begun alone.
    goes_back = np.mean(np.diff(forward)[switches] < 0) >= 0.5
    is_sequential = bool(goes_back and switches.sum() < 2 * count)
    if is_shared or is_sequential or (is_steady and (is_interleaved or goes_back)):
        return _Split(columns, count, out_of_order, is_sequential, is_sequential or bool(is_shared))
    return None


def _doubt(choice: Choice, records: Sequence[Record]) -> str | None:
    """A column with a telling name may yet be a series."""
    named = [
        name
        for name in may_name_a_series(choice)
        if is_named_like_a_series(name) and len({str(r.get(name)) for r in records}) > 1
    ]
    if not (named and choice.time_field and len(records) >= _SHORTEST_SERIES):
        return None
    return may_be_a_series(named)


def may_be_a_series(names: Sequence[str]) -> str:
    return f"all records share a model; if {listed(names)} names a series, use --model-per"
