"""Which `[[rule]]` sections pick a model, and what is said of that."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from msgspec import structs

from stream_callout._settings.names import ends_in, meant_by

from ..errors import Gap, quote
from ..limits import DEFAULT_MAX_MODELS
from ..schema.choice import Choice
from ..settings import ModelSettings, Rule, Settings
from ..tables.table import Table
from ..values.names import fold
from .labels import metric_and_labels
from .traits import Traits, texts_of

Picks = tuple[int, ...]  # Of the rules, from 0.
_Texts = tuple[tuple[str, str], ...]


class Steering:
    """A model's settings go by its name and its first record. Each record may be ignored.

    Attributes
    ----------
    notices
        Lines for the user, each of which comes once. The caller empties it.
    """

    def __init__(self, settings: Settings) -> None:
        self.rules = settings.rules
        self._may_ignore = any(rule.ignore for rule in self.rules)
        self.notices: list[str] = []
        self._base = settings.for_library
        self._keys = {fold(key) for rule in self.rules for key in rule.where}
        self._settings: dict[Picks, ModelSettings] = {}
        self._matched: set[int] = set()
        self._told: set[tuple[str, int]] = set()
        self._pick = lru_cache(DEFAULT_MAX_MODELS)(self._pick_anew)

    def picks(self, name: str, texts: Mapping[str, str], choice: Choice) -> Picks:
        asked = tuple((field, texts[field]) for field in self._asked(texts))
        return self._pick(name, asked, choice.model_fields) if self.rules else ()

    def settings_for(self, picks: Picks) -> ModelSettings:
        if picks not in self._settings:
            settings = self._base
            for index in picks:
                settings = self._under(index, settings)
            self._settings[picks] = settings
        return self._settings[picks]

    def of_first(self, name: str, table: Table, row: int, choice: Choice) -> ModelSettings:
        """Return the settings of the model whose first record is in this row."""
        texts = texts_of(table.records[row]) if self.rules and table.records else {}
        return self.settings_for(self.picks(name, texts, choice))

    def ignores(self, name: str, picks: Picks) -> bool:
        last = next((i for i in reversed(picks) if self.rules[i].ignore is not None), None)
        if last is None or not self.rules[last].ignore:
            return False
        self._say("ignores", last, f"ignores the records of {quote(name)}, and any like them")
        return True

    def without_ignored(self, table: Table, usual: str, choice: Choice) -> tuple[Table, list[Gap]]:
        """`usual` names the model of the records that have none of their own."""
        if not self._may_ignore:
            return table, []
        fields = self._asked(choice.roles)
        records = table.records if fields and table.records else [{}] * len(table)
        kept, ignored = [], []
        for row, (own, record) in enumerate(zip(table.models, records, strict=True)):
            name = usual if own is None else str(own)
            texts = tuple(texts_of({field: record.get(field) for field in fields}).items())
            if self.ignores(name, self._pick(name, texts, choice.model_fields)):
                ignored.append(Gap(table.places[row], table.records[row] if table.records else {}))
            else:
                kept.append(row)
        return table.take(kept) if ignored else table, ignored

    def watch(self, name: str, traits: Traits) -> None:
        """Say if a rule goes by a field that is no trait of a model, and so is left to chance."""
        for field in self._asked(traits.broken_at):
            for index, rule in enumerate(self.rules):
                if rule.settings and any(ends_in(fold(field), fold(key)) for key in rule.where):
                    what = f"goes by {quote(field)} in the first record of {quote(name)}"
                    self._say("varies", index, f"{what}, but later ones differ; see --model-per")

    def unmatched(self) -> list[str]:
        idle = [index for index in range(len(self.rules)) if index not in self._matched]
        return [f"{self.rules[index].title(index)} matches no model" for index in idle]

    def _asked(self, fields: Collection[str]) -> list[str]:
        return [field for field in fields if any(ends_in(fold(field), key) for key in self._keys)]

    def _pick_anew(self, name: str, texts: _Texts, model_fields: Sequence[str]) -> Picks:
        facts: dict[str, list[str]] = {}
        for field, text in (*texts, *_facts_in(name, model_fields)):
            facts.setdefault(fold(field), []).append(text)
        picks = tuple(index for index, rule in enumerate(self.rules) if _matches(rule, facts))
        self._matched.update(picks)
        return picks

    def _under(self, index: int, settings: ModelSettings) -> ModelSettings:
        """Whether two rules meet shows only when a model comes, and must not stop the others."""
        try:
            return self.rules[index].applied_to(settings)
        except ValueError as error:
            self._say("clashes", index, f"drops the limits of earlier rules, or else {error}")
            return self.rules[index].applied_to(structs.replace(settings, above=None, below=None))

    def _say(self, kind: str, index: int, what: str) -> None:
        if (kind, index) not in self._told:
            self._told.add((kind, index))
            self.notices.append(f"{self.rules[index].title(index)} {what}")


def _facts_in(name: str, model_fields: Sequence[str]) -> Iterator[tuple[str, str]]:
    metric, labels = metric_and_labels(name)
    yield from (("model", name), ("metric", metric), ("__name__", metric), *labels.items())
    if len(model_fields) == 1:
        yield model_fields[0], name


def _matches(rule: Rule, facts: Mapping[str, list[str]]) -> bool:
    return all(
        any(
            _is_like(text, pattern)
            for field in meant_by(fold(key), facts)
            for text in facts[field]
            for pattern in patterns
        )
        for key, patterns in rule.where.items()
    )


def _is_like(text: str, pattern: str) -> bool:
    """Brackets may be a set, as in `web[1-4]`, or themselves, as in `rate(x[5m])`."""
    return fnmatchcase(text, pattern) or fnmatchcase(text, pattern.replace("[", "[[]"))
