"""Client properties as kcat takes them, and the secrets among them."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

REGISTRY_PREFIX = "schema.registry."

_ASSIGNMENT = re.compile(r"\s*([\w.-]+)\s*=\s*(.*?)\s*", re.DOTALL)
_SECRET_NAME = re.compile(
    r"password|passphrase|secret|token$|key\.pem|jaas|user\.info|oauthbearer\.config"
)
_URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*@")


def read_properties(file: Path | None, assignments: Iterable[str]) -> dict[str, str]:
    """The properties of a file, overridden by `name=value` assignments.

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


def hide_secrets(text: str, properties: Mapping[str, object]) -> str:
    """`text` on one line, without the secret properties' values or the credentials in URLs."""
    secrets = [str(value) for name, value in properties.items() if _SECRET_NAME.search(name)]
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***")
    return " ".join(_URL_CREDENTIALS.sub("***@", text).split())
