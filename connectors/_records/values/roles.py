"""What a field is for, told from its name and its values."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from enum import StrEnum
from itertools import pairwise
from statistics import median_low

from .names import plain, words
from .numbers import to_number
from .times import compact_format, is_date, is_epoch, may_be_excel_date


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
}
_LABEL_NAMES = {"label", "class", "anomaly", "isanomaly", "outlier", "isoutlier", "outlierscore"}
_ID_WORDS = {"id", "uuid", "guid", "pid", "zip"}
_ID_NAME = re.compile(  # Run together, since `paid` and `humid` end in "id" too.
    r"(account|client|customer|device|host|item|job|node|product|sensor|session|store|user)id"
    r"|(zip|post|postal|stock|product|item|article|bar)code|sku|ean|isbn|phone(number)?"
    r"|(account|card|customer|employee|flight|item|member|part|patient|policy)(number|num|no|nr)"
    r"|\w+nummer"
)
_DOCUMENT_NUMBER = re.compile(
    r"(sales|purchase|work)?(order|invoice|receipt|ticket|booking|transaction|txn|serial|ref"
    r"|reference|tracking|case|claim|cheque|check|document|doc|voucher|shipment|bill|po|bestell"
    r"|rechnungs|auftrags)"
    r"(id|number|num|no|nr|nbr|nummer)|invoice|serial|receipt"
)
_NUMBER_WORDS = {"number", "no", "nr", "nbr", "code", "ref"}
_SHORTEST_CODE = 5  # Digits. An HTTP status and most counts have fewer.
_TIME_WORDS = {"time", "date", "timestamp", "ts", "at", "epoch", "unix", "created", "updated"}
_MOMENT_WORDS = {"stamp", "when", "on", "utc", "clock", "start", "end", "zeit", "datum", "fecha"}
_UNNAMED = re.compile(r"(column|unnamed|field|col|v|x)?\d+")
SHORTEST_RUN = 8  # Fewer values than this can rise in step by chance.


def recognise(name: str, values: Sequence[object], decimal: str) -> Role:
    """The role of a field, given the values seen in it that are not missing."""
    if is_id(name):
        return Role.ID
    if not values:
        return Role.EMPTY
    if 2 * sum(isinstance(value, list) for value in values) > len(values):
        return Role.LIST
    if 2 * sum(map(is_date, values)) >= len(values):
        return Role.TIME
    parsed = (to_number(value, decimal) for value in values if not isinstance(value, bool))
    numbers = [number for number in parsed if number is not None]
    if 2 * len(numbers) < len(values):
        return Role.TEXT
    if _are_times(name, numbers):
        return Role.TIME
    if plain(name) in _LABEL_NAMES:
        return Role.LABEL
    if _are_codes(name, numbers):
        return Role.ID
    return Role.ROW_NUMBER if _are_row_numbers(name, numbers) else Role.FEATURE


def may_be_a_category(name: str) -> bool:
    """A label would give the answer away, and a time that cannot be read is still a time."""
    return plain(name) not in _LABEL_NAMES and plain(name) not in TIME_NAMES


def is_id(name: str) -> bool:
    is_known = names_the_record(name) or _ID_NAME.fullmatch(plain(name))
    return bool(is_known or _ID_WORDS.intersection(words(name)[-1:]))


def names_the_record(name: str) -> bool:
    """As `order_number` does and `user_id` does not."""
    spelt = plain(name.replace("#", " no"))
    return spelt in RECORD_ID_NAMES or bool(_DOCUMENT_NUMBER.fullmatch(spelt))


def has_time_name(name: str) -> bool:
    return plain(name) in TIME_NAMES or not _TIME_WORDS.isdisjoint(words(name))


def is_mostly(fits: Callable[[object], bool], values: Sequence[object]) -> bool:
    """Nearly all will do, since a few rows may be bad."""
    return bool(values) and sum(map(fits, values)) >= 0.9 * len(values)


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
    steps = [b - a == 1 for a, b in pairwise(numbers)]
    return len(numbers) >= SHORTEST_RUN and sum(steps) >= 0.9 * len(steps)
