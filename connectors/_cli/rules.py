"""The `[[rule]]` sections of the TOML file, checked."""

from collections.abc import Callable, Iterator
from difflib import get_close_matches
from typing import Any

from .._records.errors import quote
from .._records.settings import RULE_SETTINGS, ModelSettings, Rule

Reader = Callable[[str, object], Any]  # Takes a setting's name and its value in TOML.

_KEYS = ["where", "ignore", *(name.replace("_", "-") for name in RULE_SETTINGS)]


def read_rules(sections: list[Any], base: ModelSettings, read: Reader) -> tuple[Rule, ...]:
    """Raises `ValueError`, which names the rule."""
    if not all(isinstance(one, dict) for one in sections):
        raise ValueError("each rule must be a section that begins with [[rule]]")
    rules = []
    for number, section in enumerate(sections, 1):
        try:
            rules.append(_rule({k.replace("_", "-"): v for k, v in section.items()}, read))
            rules[-1].applied_to(base)
        except ValueError as error:
            raise ValueError(f"rule {number}: {error}") from None
    return tuple(rules)


def flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `tags.host` as a table in a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _rule(section: dict[str, Any], read: Reader) -> Rule:
    for key in section:
        if key not in _KEYS:
            close = get_close_matches(key, _KEYS, n=1, cutoff=0.75)
            known = f"it takes {', '.join(_KEYS)}, and other options stand before the first rule"
            hint = f"did you mean {close[0]!r}?" if close else known
            raise ValueError(f"there is no key {key!r} in a rule; {hint}")
    where, ignore = section.pop("where", {}), section.pop("ignore", None)
    if not isinstance(where, dict):
        raise ValueError(f'where must be a table such as {{ host = "db*" }}, not {quote(where)}')
    if not isinstance(ignore, bool | None):
        raise ValueError(f"ignore must be true or false, not {quote(ignore)}")
    if ignore and not where:
        raise ValueError("without where, it would ignore every model")
    if ignore is None and not section:
        raise ValueError(f"it sets nothing; give it one of {', '.join(_KEYS[1:])}")
    settings = {}
    for key, value in section.items():
        try:
            settings[key.replace("-", "_")] = read(key.replace("-", "_"), value)
        except ValueError as error:
            raise ValueError(f"{key} must be {error}") from None
    return Rule({key: _patterns(key, value) for key, value in flattened(where)}, settings, ignore)


def _patterns(key: str, value: object) -> tuple[str, ...]:
    patterns = value if isinstance(value, list) else [value]
    if not patterns or any(type(one) not in (str, int) for one in patterns):
        raise ValueError(f"{quote(key)} in where must be text, or a list of texts")
    return tuple(map(str, patterns))
