"""Client properties as kcat takes them, and the secrets among them."""

import pkgutil
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

REGISTRY_PREFIX = "schema.registry."

_CALLBACK_REMEDY = "oauth_cb must name a function as MODULE:FUNCTION, in a module on PYTHONPATH"
_ASSIGNMENT = re.compile(r"\s*([\w.-]+)\s*=\s*(.*?)\s*", re.DOTALL)
_SECRET_NAME = re.compile(
    r"password|passphrase|secret|token$|key\.pem|jaas|user\.info|oauthbearer\.config"
)
_URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*@")


def read_properties(file: Path | None, assignments: Iterable[str]) -> dict[str, str]:
    """Return the properties of a file, overridden by `name=value` assignments.

    An error gives the place and never the text, which may be a password.
    """
    entries = [(f"property number {n}", text) for n, text in enumerate(assignments, 1)]
    if file:
        lines = enumerate(file.read_text("utf-8-sig", errors="replace").splitlines(), 1)
        entries[:0] = [
            (f"{file} line {n}", line)
            for n, line in lines
            if line.strip() and not line.lstrip().startswith(("#", "!"))
        ]
    properties = {}
    for place, text in entries:
        if not (match := _ASSIGNMENT.fullmatch(text)):
            raise ValueError(f"{place}: expected name=value")
        properties[match[1]] = match[2]
    return properties


def token_callback(name: str) -> Callable[[str | None], object]:
    """Import what `oauth_cb=MODULE:FUNCTION` names. Raises `ValueError` with the remedy."""
    try:
        callback: Callable[[str | None], object] = pkgutil.resolve_name(name)
    except Exception as error:  # The user's module may raise anything, with a secret in its text.
        cause = (
            str(error) if isinstance(error, ImportError | AttributeError) else type(error).__name__
        )
        raise ValueError(f"{_CALLBACK_REMEDY}: {cause}") from None
    if not callable(callback):
        raise ValueError(_CALLBACK_REMEDY)
    return callback


def hide_secrets(text: str, properties: Mapping[str, object]) -> str:
    """`text` on one line, without the secret properties' values or the credentials in URLs."""
    secrets = [str(value) for name, value in properties.items() if _SECRET_NAME.search(name)]
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***")
    return " ".join(_URL_CREDENTIALS.sub("***@", text).split())
