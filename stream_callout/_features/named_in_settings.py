"""Settings that name features, checked against the first records."""

import logging
from collections.abc import Hashable, Sequence
from difflib import get_close_matches

from .._errors import RecordError
from .._settings import Settings
from .inputs import describe

_ALIKE = 0.75  # in difflib's measure: a slip of a letter or two


def check_named_features(settings: Settings, names: Sequence[Hashable], are_all: bool) -> None:
    """A dict may lack a feature that later ones have, so then only a likely slip is an error."""
    for setting in ("direction", "min_change", "categories"):
        named = getattr(settings, setting)
        if not isinstance(named, dict | tuple):
            continue
        spare = [str(name) for name in names if name not in named]
        for unknown in (name for name in named if name not in names):
            closest = get_close_matches(str(unknown), spare, 1, 0 if are_all else _ALIKE)
            reason = f"{setting} names {describe(unknown)}, which the records do not have"
            if closest or are_all:
                raise RecordError(reason + "".join(f"; did you mean {c!r}?" for c in closest))
            logging.getLogger("stream_callout").warning("%s so far.", reason)
