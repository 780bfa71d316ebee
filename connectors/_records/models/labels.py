"""The metric and the labels that a model's name is made of."""

import re

from ..decode.entry import series_name

_TEXT = r"(?:[^,=\\]|\\.)*+"
_PART = re.compile(rf"(?:^|,)({_TEXT})(?:=({_TEXT}))?", re.DOTALL)


def metric_and_labels(model: str) -> tuple[str, dict[str, str]]:
    """Undo `series_name`. Any other name is a metric without labels."""
    parts = [(_unescaped(name), _unescaped(value)) for name, value in _PART.findall(model)]
    metric = parts.pop(0)[0] if not parts[0][1] else ""
    labels = dict(parts)
    return (metric, labels) if series_name(metric, labels.items()) == model else (model, {})


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text, flags=re.DOTALL)
