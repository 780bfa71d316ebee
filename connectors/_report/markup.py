"""HTML in which a plain string is always text, whatever it holds."""

from collections.abc import Iterable
from html import escape

from .._records.errors import printable


class Markup(str):
    """A string that is markup already."""


Content = str | Iterable["Content"] | None


def tag(name: str, /, *content: Content, **attributes: str | int | None) -> Markup:
    """Return an element.

    In the name of an attribute, `_` stands for `-`, and a last one is dropped.
    """
    spelt = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_join(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    if name == "meta":
        return Markup(f"<{name}{spelt}>")
    return Markup(f"<{name}{spelt}>{_join(content)}</{name}>")


def unbroken(phrases: Iterable[str]) -> Content:
    """Return a line that breaks between these, rather than at the hyphen of a name or a date."""
    return [[tag("bdi", phrase, class_="unbroken"), " "] for phrase in phrases]


def _join(content: Content) -> str:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return escape(printable(content))
    return "".join(map(_join, content or ()))
