"""What a field is for, told from its name and its values."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from enum import StrEnum
from itertools import pairwise
from statistics import median_low

from .names import plain, words
from .numbers import has_symbol, to_number
from .times import (
    clock_seconds,
    compact_format,
    is_date,
    is_epoch,
    may_be_excel_date,
    six_digit_format,
)


class Role(StrEnum):
    """Each value is the word that the user sees."""

    FEATURE = "feature"
    CATEGORY = "category"
    TIME = "time"
    ECHO = "part of the time"
    ID = "id"
    REFERENCE = "id that repeats"
    ROW_NUMBER = "row number"
    COUNTER = "counts up and starts again"
    LABEL = "label"
    MODEL = "model"
    TEXT = "not numbers"
    LIST = "a list"
    EMPTY = "empty"
    EXCLUDED = "excluded"
    ENVELOPE = "envelope"
    UNUSED = "not asked for"


# Names are compared as their words, run together. Where a record has several, the earlier wins.
TIME_NAMES = (
    *("timestamp", "eventtime", "datetime", "ts", "tsms", "time", "date", "epoch", "t"),
    *("createdat", "yyyymmdd"),
)
RECORD_ID_NAMES = (
    *("id", "uuid", "guid", "eventid", "recordid", "messageid", "requestid"),
    *("transactionid", "txid", "txnid", "orderid", "paymentid", "sampleid", "rowid", "lineid"),
)
TEXT_NAMES = ("message", "msg", "line", "log", "text", "value")
LATITUDE_NAMES = ("lat", "latitude")
LONGITUDE_NAMES = ("lon", "lng", "long", "longitude")

ROW_NUMBER_NAMES = {
    *("", "unnamed0", "index", "idx", "i", "no", "nr", "row", "rowno", "rownum", "rownumber"),
    *("seq", "seqno", "sequence", "sequencenumber", "lineno", "linenumber", "indexlevel0", "step"),
    *("line", "lineid", "linenum", "rowid"),
}
_LABEL_NAMES = {
    *("label", "class", "anomaly", "isanomaly", "outlier", "isoutlier"),
    *("outlierscore", "outliertype"),
}
_VERDICT = re.compile(
    r"(?<![a-z])(normal|anomal|outlier|inlier|benign|attack|malicious|fraud|legit"
    r"|(true|false|yes|no|ok|good|bad|pos|neg|positive|negative)(?![a-z]))"
)
_DATE_WORDS = {
    "date",
    "day",
    "dt",
    "datum",
    "fecha",
    "month",
    "period",
    "yymmdd",
    "ddmmyy",
    "yyyymm",
}
_DAY_NAME = re.compile(r"^date_|(?<!to)_(date|dt)$|(ed|sold|paid|sent|due)_on$")
_DAYS_OF_THIS_CENTURY = range(10_957, 47_482)
_ID_WORDS = {"id", "uuid", "guid", "pid", "zip", "port"}
_END = "src|dst|source|dest|destination|client|server|local|remote"  # Of a connection.
_ID_NAME = re.compile(  # Run together, since `paid` and `humid` end in "id" too.
    r"(account|client|customer|device|host|item|job|node|product|sensor|session|store|user)id"
    r"|(zip|post|postal|stock|product|item|article|bar)code|sku|ean|isbn|phone(number)?"
    r"|(account|card|customer|employee|flight|item|member|part|patient|policy)(number|num|no|nr)"
    rf"|\w+nummer|({_END}|s|d)port|port({_END})|[sd]pt|(id)?(orig|resp)p"
)
_ENTITY_NAME = re.compile(
    r"(account|card|client|customer|device|employee|item|member|merchant|patient|product|supplier"
    r"|user|vendor)(id|number|num|no|nr|code)?|sku"
)
_DOCUMENT_NUMBER = re.compile(
    r"(sales|purchase|work)?(order|invoice|receipt|ticket|booking|transaction|txn|serial|ref"
    r"|reference|tracking|case|claim|cheque|check|document|doc|voucher|shipment|bill|po|bestell"
    r"|rechnungs|auftrags)"
    r"(id|number|num|no|nr|nbr|nummer)|invoice|serial|receipt"
)
_NUMBER_WORDS = {"number", "no", "nr", "nbr", "code", "ref"}
_FRACTIONS_IN_AMOUNTS = 0.1  # Of the values. Many prices are round, and fewer may be bad ids.
_SHORTEST_CODE = 5  # Digits. An HTTP status and most counts have fewer.
_TIME_WORDS = {"time", "date", "timestamp", "ts", "at", "epoch", "unix", "created", "updated"}
_MOMENT_WORDS = {"stamp", "when", "on", "utc", "clock", "start", "end", "zeit", "datum", "fecha"}
_UNNAMED = re.compile(r"(column|unnamed|field|col|v|x)?\d+")
SHORTEST_RUN = 8  # Fewer values than this can rise in step by chance.


def recognise(name: str, values: Sequence[object], decimal: str) -> Role:
    """Return the role of a field, given the values seen in it that are not missing."""
    if is_id(name) and not _are_amounts(values, decimal):
        return Role.ID
    if not values:
        return Role.EMPTY
    if 2 * sum(isinstance(value, list) for value in values) > len(values):
        return Role.LIST
    if 2 * sum(map(is_date, values)) >= len(values):
        return Role.TIME
    if is_mostly(lambda value: clock_seconds(value) is not None, values):
        return Role.ECHO
    parsed = (to_number(value, decimal) for value in values if not isinstance(value, bool))
    numbers = [number for number in parsed if number is not None]
    if 2 * len(numbers) < len(values):
        return Role.LABEL if _are_verdicts(name, values) else Role.TEXT
    if _are_times(name, numbers) or are_six_digit_dates(name, values):
        return Role.TIME
    if _are_day_numbers(name, numbers):
        return Role.ECHO
    if plain(name) in _LABEL_NAMES and (
        "score" in words(name) or all(map(float.is_integer, numbers))
    ):
        return Role.LABEL
    if _are_codes(name, numbers):
        return Role.ID
    return Role.ROW_NUMBER if _are_row_numbers(name, numbers) else Role.FEATURE


def may_be_a_category(name: str) -> bool:
    """A time that cannot be read is still a time."""
    return plain(name) not in TIME_NAMES


def names_a_month(name: str) -> bool:
    return not {"month", "period", "yyyymm"}.isdisjoint(words(name))


def are_six_digit_dates(name: str, values: Sequence[object]) -> bool:
    """Return whether the values are dates. 240131 is one in `trade_date`, but not in `orders`."""
    is_named = _DATE_WORDS.intersection(words(name)[-1:]) and len(words(name)) <= 2
    return bool(is_named and min(len(str(v)) for v in values) >= 5 and six_digit_format(values))


def is_id(name: str) -> bool:
    is_known = names_the_record(name) or _ID_NAME.fullmatch(plain(name))
    return bool(is_known or _ID_WORDS.intersection(words(name)[-1:]))


def names_the_record(name: str) -> bool:
    """Return whether a field names its record, as `order_number` does and `user_id` does not."""
    spelt = plain(name.replace("#", " no"))
    return spelt in RECORD_ID_NAMES or bool(_DOCUMENT_NUMBER.fullmatch(spelt))


def names_an_entity(name: str) -> bool:
    return bool(_ENTITY_NAME.fullmatch(plain(name.rpartition(".")[2])))


def has_time_name(name: str) -> bool:
    return plain(name) in TIME_NAMES or not _TIME_WORDS.isdisjoint(words(name))


def is_mostly(fits: Callable[[object], bool], values: Sequence[object]) -> bool:
    """Nearly all will do, since a few rows may be bad."""
    return bool(values) and sum(map(fits, values)) >= 0.9 * len(values)


def _are_amounts(values: Sequence[object], decimal: str) -> bool:
    """An id has no currency, and no fraction unless it counts up as 2024.0001 does."""
    numbers = [to_number(value, decimal) or 0 for value in values]
    counts_up = len(numbers) >= SHORTEST_RUN and all(a < b for a, b in pairwise(numbers))
    amounts = sum(
        n % 1 > 0 or bool(n and has_symbol(v)) for n, v in zip(numbers, values, strict=True)
    )
    return not counts_up and amounts > _FRACTIONS_IN_AMOUNTS * len(numbers)


def _are_verdicts(name: str, values: Sequence[object]) -> bool:
    """A known verdict would give the answer away. But a `label` may as well name a request."""
    if plain(name) not in ("label", "class") or len(values) < SHORTEST_RUN:
        return plain(name) in _LABEL_NAMES
    texts = set(map(str, values))
    return len(texts) == 1 or any(_VERDICT.search(text.lower()) for text in texts)


def _are_times(name: str, numbers: list[float]) -> bool:
    in_order = sorted(numbers) in (numbers, numbers[::-1])
    are_moments = all(is_epoch(number) or compact_format(number) for number in numbers)
    if plain(name) in ("time", "t"):  # Also the names of a duration and of a temperature.
        return are_moments or (in_order and (plain(name) == "time" or len(numbers) > 1))
    if plain(name) in TIME_NAMES or "timestamp" in words(name):
        return True
    is_run = in_order and len(set(numbers)) >= SHORTEST_RUN
    if has_time_name(name):
        return are_moments or (is_run and all(map(may_be_excel_date, numbers)))
    if _MOMENT_WORDS.intersection(words(name)):
        return are_moments
    return are_moments and is_run and (_ticks(numbers) or bool(_UNNAMED.fullmatch(plain(name))))


def _are_day_numbers(name: str, numbers: list[float]) -> bool:
    """Without its schema, a database's date is a count of days since 1970."""
    is_named = _DAY_NAME.search("_".join(words(name)))
    return bool(is_named) and all(
        n.is_integer() and int(n) in _DAYS_OF_THIS_CENTURY for n in numbers
    )


def _are_codes(name: str, numbers: list[float]) -> bool:
    """`order` and `conf_number` might be amounts, but not as whole numbers of one great length."""
    last = "".join(words(name.replace("#", " no"))[-1:])
    if not (last in _NUMBER_WORDS or _DOCUMENT_NUMBER.fullmatch(f"{plain(name)}no")):
        return False
    digits = Counter(len(f"{number:.0f}") if number.is_integer() else 0 for number in numbers)
    length, count = digits.most_common(1)[0]
    return length >= _SHORTEST_CODE and count >= 0.8 * len(numbers) and not digits[0]


def _ticks(numbers: list[float]) -> bool:
    """A clock goes by one step. A count of bytes, which can be as large, does not."""
    steps = [abs(b - a) for a, b in pairwise(numbers) if a != b]
    return 2 * steps.count(median_low(steps)) > len(steps)


def _are_row_numbers(name: str, numbers: list[float]) -> bool:
    """Nearly all will do, since a few rows may be bad, deleted or repeated."""
    if plain(name) in ROW_NUMBER_NAMES:
        return len({number for number in numbers if number.is_integer()}) >= 0.9 * len(numbers)
    steps = [b - a for a, b in pairwise(numbers)]
    in_step = max(steps.count(1), steps.count(-1))
    return len(numbers) >= SHORTEST_RUN and in_step >= 0.9 * len(steps)
