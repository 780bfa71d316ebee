"""Settings that name features: which one each name means, checked against the first records."""

import logging
from collections.abc import Hashable, Sequence
from difflib import get_close_matches

from .._errors import RecordError
from .._settings import BY_FEATURE, Settings
from .._settings.names import ALL_OTHERS, meant_by
from .inputs import describe

_ALIKE = 0.75  # in difflib's measure: a slip of a letter or two


def check_named_features(settings: Settings, names: Sequence[Hashable], are_all: bool) -> None:
    """A dict may lack a feature that later ones have, so then only a likely slip is an error."""
    for setting in (*BY_FEATURE, "categories"):
        named = getattr(settings, setting)
        if not isinstance(named, dict | tuple):
            continue
        meant = {asked: meant_by(asked, names) for asked in named if asked != ALL_OTHERS}
        spare = [str(name) for name in names if [name] not in meant.values()]
        for asked, found in meant.items():
            reason = f"{setting} names {describe(asked)}"
            if len(found) > 1:
                raise RecordError(f"{reason}, which may be {' or '.join(map(repr, found))}")
            if found:
                continue
            closest = get_close_matches(str(asked), spare, 1, 0 if are_all else _ALIKE)
            reason += ", which the records do not have"
            if closest or are_all:
                raise RecordError(reason + "".join(f"; did you mean {c!r}?" for c in closest))
            logging.getLogger("stream_callout").warning("%s so far.", reason)
