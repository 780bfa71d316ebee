"""Everything a user can set that changes which events come out."""

from collections.abc import Mapping
from operator import gt, lt
from typing import Any, Self

from msgspec import Struct, structs

from stream_callout import _settings
from stream_callout._settings.names import ALL_OTHERS, ends_in

from .errors import quote
from .limits import DEFAULT_MAX_MODELS

ModelSettings = _settings.Settings

ONE_MODEL = "none"  # For `model_per`: do not look for series.
RULE_SETTINGS = ("sensitivity", *_settings.BY_FEATURE, "min_records", "maintenance")


class FieldSettings(Struct, frozen=True):
    """Which fields to use and how to read them. What is not set is recognised from the records."""

    features: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    id_field: str | None = None
    time_field: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    model_per: str | None = None


class Rule(Struct, frozen=True):
    """A `[[rule]]` section. It picks the models that match one pattern of each key of `where`."""

    where: dict[str, tuple[str, ...]]
    settings: dict[str, Any] = {}
    ignore: bool | None = None

    def __post_init__(self) -> None:
        """A stored rule has lists where a new one has tuples, and the two must be equal."""
        for name, value in self.settings.items():
            self.settings[name] = _settings.DECLARED[name].kind.checked(name, value)

    def title(self, index: int) -> str:
        where = (f"{key} = {' or '.join(map(quote, own))}" for key, own in self.where.items())
        return f"rule {index + 1} ({', '.join(where) or 'for all'})"

    def applied_to(self, model: ModelSettings) -> ModelSettings:
        """Features that it does not name keep what they had. Raises `ValueError`."""
        own = {name: _merged(getattr(model, name), new) for name, new in self.settings.items()}
        return ModelSettings(**structs.asdict(model) | own)


def _by_feature(setting: Any) -> dict[Any, Any]:
    return (
        setting if isinstance(setting, dict) else {} if setting is None else {ALL_OTHERS: setting}
    )


def _merged(old: Any, new: Any) -> Any:
    if not isinstance(new, dict) or ALL_OTHERS in new:
        return new
    kept = _by_feature(old)
    return {name: kept[name] for name in kept if not any(ends_in(name, end) for end in new)} | new


class Settings(Struct, frozen=True):
    """The settings of a pipeline."""

    fields: FieldSettings = FieldSettings()
    model: ModelSettings = ModelSettings()
    max_models: int = DEFAULT_MAX_MODELS
    model_per_key: bool = False
    upsert: bool = False
    every: float | None = None
    lateness: float | None = None
    rules: tuple[Rule, ...] = ()

    def __post_init__(self) -> None:
        if self.every is None and self.lateness is not None:
            raise ValueError("--lateness is for --every")
        if self.every and self.model.metric in ("levenshtein", "haversine"):
            raise ValueError(
                f"--every gives counts and means, which {self.model.metric} cannot take"
            )
        is_limited = any({"above", "below"} & rule.settings.keys() for rule in self.rules)
        if is_limited and self.model.metric == "levenshtein":
            raise ValueError("a rule has a limit, and levenshtein has no values to hold to one")
        if self.every and self.model.missing == "reject":
            raise ValueError(
                "an empty interval of --every has no means, so --missing must be impute"
            )

    @property
    def needs_times(self) -> bool:
        return self.flag_for_times is not None

    @property
    def flag_for_times(self) -> str | None:
        """One that is set, and needs the records to have times."""
        model = self.model
        flags = {
            "--every": self.every,
            "--max-age": model.max_age,
            "--maintenance": model.maintenance
            or any(rule.settings.get("maintenance") for rule in self.rules),
        }
        return next((flag for flag, value in flags.items() if value), None)

    @property
    def most_series(self) -> int:
        """Of how many series something is kept outside their models, which they may share."""
        return max(self.max_models, DEFAULT_MAX_MODELS)

    @property
    def named_categories(self) -> tuple[str, ...]:
        named = self.model.categories
        return tuple(map(str, named)) if isinstance(named, tuple) else ()

    @property
    def for_library(self) -> ModelSettings:
        """A model is given only the fields that are chosen, and its categories as text."""
        return structs.replace(self.model, categories="auto")

    @property
    def finds_categories(self) -> bool:
        """Whether text that repeats takes part unasked. Its absence must reject no record."""
        is_free = self.model.categories == "auto" and not self.fields.features
        return is_free and self.takes_text and self.model.missing != "reject"

    @property
    def takes_text(self) -> bool:
        """Whether text can stand beside numbers, as a category or in a number's place."""
        return not self.every and self.model.metric not in ("levenshtein", "haversine", "angular")

    @property
    def finds_series(self) -> bool:
        """Whether it is left to the records to show which models there are."""
        return self.fields.model_per is None and not self.model_per_key

    def may_break_a_limit(self, numbers: Mapping[str, float]) -> bool:
        """Return whether a record does so under any rule, whichever model it is for."""
        general = {"above": self.model.above, "below": self.model.below}
        return any(
            is_beyond(value, limit)
            for own in (general, *(rule.settings for rule in self.rules))
            for side, is_beyond in (("above", gt), ("below", lt))
            for asked, limit in _by_feature(own.get(side)).items()
            for name, value in numbers.items()
            if asked == ALL_OTHERS or ends_in(name, asked)
        )

    def for_messages(self, *, upsert: bool) -> Self:
        """Adapt to Kafka, where `--model-per key` and `--model-per partition` name no field."""
        per = self.fields.model_per
        instead = {"key": None, "partition": ONE_MODEL}
        fields = structs.replace(self.fields, model_per=instead.get(per or "", per))
        return structs.replace(self, fields=fields, model_per_key=per == "key", upsert=upsert)

    def changes_from(self, earlier: Self) -> list[str]:
        """Describe each setting that differs, as in `window was 4096, is 512`."""
        before, now = earlier._by_name(), self._by_name()
        return ["the [[rule]] sections differ"] * (self.rules != earlier.rules) + [
            f"{name.replace('_', '-')} was {before[name]!r}, is {value!r}"
            for name, value in now.items()
            if value != before[name]
        ]

    def _by_name(self) -> dict[str, object]:
        own = structs.asdict(self)
        del own["rules"]
        return structs.asdict(own.pop("fields")) | structs.asdict(own.pop("model")) | own
