"""Every setting of a model, declared once.

From here each reaches `Annotator`, `CallOut` and their docstrings, the snapshot, and the flags,
environment variables and TOML keys. This imports no NumPy, so that `--help` is quick.
"""

import inspect
import math
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import datetime, timedelta
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Concatenate,
    NamedTuple,
    ParamSpec,
    TypeVar,
    get_type_hints,
)

from msgspec import Struct, structs

from .kinds import (
    AMOUNT_OR_SHARE,
    CATEGORIES,
    DURATION,
    LIMIT,
    MINORITY,
    PERIODS,
    POSITIVE,
    SWITCH,
    SWITCH_OR_AUTO,
    TIMEZONE,
    Kind,
    by_feature,
    one_of,
    whole_number,
)
from .names import ALL_OTHERS

SMALLEST_WINDOW = 8
METRIC_NAMES = ("euclidean", "manhattan", "chebyshev", "angular", "haversine", "levenshtein")
RANKING_METHODS = ("default", "paper")
BY_FEATURE = ("direction", "min_change", "above", "below")

DistanceFunction = Callable[[Any, Any], float]

if TYPE_CHECKING:
    Duration = float | timedelta | None
    NameOrFunction = str | DistanceFunction
    Names = str | Collection[str | int] | None
    Directions = str | Mapping[Any, str] | None
    Changes = float | str | Mapping[Any, float | str] | None
    Limits = float | Mapping[Any, float] | None
    Periods = Sequence[tuple[float | datetime | str, float | datetime | str]]
else:  # msgspec decodes no such unions, and need not: `Kind` checks the values
    Duration = NameOrFunction = Names = Directions = Changes = Limits = Periods = Any

Arguments = ParamSpec("Arguments")
Class = TypeVar("Class", bound=type)


class Setting(NamedTuple):
    """`in_python` adds to the meaning what only a program can use. `rank` has those that rank."""

    kind: Kind
    meaning: str
    in_python: str = ""
    ranks: bool = False


def _metric(value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and value in (*METRIC_NAMES, "precomputed")):
        return value
    hint = "; 'angular' is the form of it that is a metric" if value == "cosine" else ""
    names = ", ".join(map(repr, METRIC_NAMES))
    raise ValueError(f"a function or one of {names}, not {value!r}{hint}")


def _check_limits(below: Any, above: Any) -> None:
    """`above=10, below=90` reads like a normal range, and would raise every value."""
    lows, highs = (one if isinstance(one, dict) else {ALL_OTHERS: one} for one in (below, above))
    for name in lows | highs:
        low, high = (one.get(name, one.get(ALL_OTHERS)) for one in (lows, highs))
        if low is not None and high is not None and low > high:
            which = "" if name == ALL_OTHERS else f" of {name!r}"
            raise ValueError(f"every value{which} is below {low:g} or above {high:g}; swap the two")


class _Positional(Struct, frozen=True):
    window: Annotated[
        int,
        Setting(whole_number(SMALLEST_WINDOW, 10**8), "How many recent records a model holds."),
    ] = 4096


class Settings(_Positional, frozen=True, kw_only=True):
    """Checked, and in the plain form that is stored."""

    max_age: Annotated[
        Duration,
        Setting(
            DURATION.or_none(),
            "Also drop each record when one arrives whose time is later by more than this.",
            "In seconds, or a timedelta.",
        ),
    ] = None
    metric: Annotated[
        NameOrFunction,
        Setting(
            Kind(_metric, str.lower, "NAME"),
            f"The distance: {', '.join(METRIC_NAMES)}.",
            "Or a function of any two objects that obeys the triangle inequality.",
            ranks=True,
        ),
    ] = "euclidean"
    scale: Annotated[bool, Setting(SWITCH, "Make the features' units irrelevant.", ranks=True)] = (
        True
    )
    shingle: Annotated[
        int, Setting(whole_number(1, 1024), "How many consecutive records are judged together.")
    ] = 1
    sensitivity: Annotated[
        float,
        Setting(POSITIVE, "Above 1 finds milder outliers; below 1, only plainer ones.", ranks=True),
    ] = 1.0
    contamination: Annotated[
        float | None,
        Setting(
            MINORITY.or_none(),
            "Also raise this share of the records, those with the highest scores, with no alert.",
            ranks=True,
        ),
    ] = None
    warmup: Annotated[
        int, Setting(whole_number(0), "How many records a model sees before it judges them all.")
    ] = 128
    refine_every: Annotated[
        int | None,
        Setting(
            whole_number(0).or_none(),
            "Records between rebuilds of the tree: by default two windows or more; 0, never.",
        ),
    ] = None
    cooldown: Annotated[
        int | None,
        Setting(
            whole_number(0).or_none(),
            "How many calm records end an incident: by default 32, and fewer in a slow series.",
        ),
    ] = None
    missing: Annotated[
        str,
        Setting(
            one_of("impute", "reject"),
            "Take a missing value from a normal record nearby, or refuse its record.",
            ranks=True,
        ),
    ] = "impute"
    categories: Annotated[
        Names,
        Setting(
            CATEGORIES,
            "The features that are categories. By default, those that hold text or booleans.",
            ranks=True,
        ),
    ] = "auto"
    series: Annotated[
        bool | str,
        Setting(
            SWITCH_OR_AUTO,
            "Judge each number by what is expected at its moment. By default, if the times suit.",
            "True without times goes by position.",
        ),
    ] = "auto"
    timezone: Annotated[
        str | None,
        Setting(
            TIMEZONE.or_none(), "The IANA zone whose clock the daily and weekly cycles follow."
        ),
    ] = None
    direction: Annotated[
        Directions,
        Setting(
            by_feature(one_of("up", "down", "both")).or_none(),
            "Alert only when a value is higher, or lower, than expected; for all, or by feature.",
        ),
    ] = None
    min_change: Annotated[
        Changes,
        Setting(
            by_feature(AMOUNT_OR_SHARE).or_none(),
            "Alert only this far from the expected value, as 50 or 20%; for all, or by feature.",
        ),
    ] = None
    above: Annotated[
        Limits,
        Setting(
            by_feature(LIMIT).or_none(),
            "A value over this is an outlier and alerts, whatever was learned; for all, or by"
            " feature.",
            ranks=True,
        ),
    ] = None
    below: Annotated[
        Limits,
        Setting(by_feature(LIMIT).or_none(), "The same for a value under this.", ranks=True),
    ] = None
    min_records: Annotated[
        int, Setting(whole_number(1), "How many outliers an incident needs before it alerts.")
    ] = 1
    maintenance: Annotated[
        Periods,
        Setting(
            PERIODS,
            "Times in which nothing alerts and nothing is learned.",
            "Pairs of a start and an end: seconds, datetimes or ISO 8601 text.",
        ),
    ] = ()

    def __post_init__(self) -> None:
        for name, setting in DECLARED.items():
            structs.force_setattr(self, name, setting.kind.checked(name, getattr(self, name)))
        if self.has_limits:
            _check_limits(self.below, self.above)

    @property
    def has_limits(self) -> bool:
        return self.above is not None or self.below is not None

    @property
    def max_age_seconds(self) -> float:
        """Infinite if there is none."""
        return math.inf if self.max_age is None else float(DURATION.plain(self.max_age))


DECLARED: dict[str, Setting] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Settings, include_extras=True).items()
}
DEFAULTS = Settings()


def takes(
    arguments: Callable[Arguments, Any],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, Arguments], None]]:
    """Give an `__init__` the signature of a class of settings, for River, `help` and mypy."""

    def sign(init: Any) -> Any:
        own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = inspect.signature(arguments).parameters.values()
        init.__signature__ = inspect.Signature(
            [own, *(parameter.replace(annotation=parameter.empty) for parameter in parameters)]
        )
        return init

    return sign


def lists_settings(documented: Class) -> Class:
    """Put the settings in place of `{settings}` in a class's docstring."""
    text = inspect.cleandoc(documented.__doc__ or "")
    entries = (
        f"{name}\n{textwrap.indent(textwrap.fill(f'{s.meaning} {s.in_python}', 92), '    ')}"
        for name, s in DECLARED.items()
    )
    documented.__doc__ = text.replace("{settings}", "\n".join(entries))
    return documented
