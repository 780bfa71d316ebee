"""A URL to post JSON to or to ask, and the ways in which that fails."""

import hashlib
import time
from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from urllib.error import HTTPError, URLError
from urllib.parse import unquote_to_bytes, urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from .settings import MonitorError

TIMEOUT_SECONDS = 10.0
# Any other status is about the receiver, its address or our password, and may pass.
_ABOUT_THE_NOTICE = {
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.CONFLICT,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNSUPPORTED_MEDIA_TYPE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
}


class UnavailableError(Exception):
    """The request failed, and may succeed later: not within `retry_after` seconds."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class RefusedError(Exception):
    """The receiver turned this notice down, and would again."""


class Endpoint:
    """An http or https URL. `user:password@` in it becomes basic authentication.

    Only `origin` may be logged: the rest of a webhook's URL is often its secret. `identity`
    tells URLs apart, and may be stored.
    """

    def __init__(self, url: str, option: str, path: str = "") -> None:
        if not _is_usable(url):
            raise MonitorError(
                f"{option} needs a URL such as http://HOST:PORT or https://HOST/PATH, "
                "with spaces and other special characters percent-encoded"
            )
        parts = urlsplit(url)
        credentials, _, host = parts.netloc.rpartition("@")
        if path:
            parts = parts._replace(path=parts.path.rstrip("/").removesuffix(path) + path)
        self.origin = f"{parts.scheme}://{host}"
        self._url = parts._replace(netloc=host).geturl()
        self.identity = hashlib.sha256(self._url.encode()).hexdigest()[:16]
        self._opener = build_opener(_NoRedirects)
        self._headers = {"Content-Type": "application/json", "User-Agent": "stream-callout"}
        if credentials:
            user, _, password = credentials.partition(":")  # RFC 7617 needs the colon.
            token = b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
            self._headers["Authorization"] = f"Basic {token}"

    def post(self, body: bytes) -> None:
        with self._reply(Request(self._url, body, self._headers), TIMEOUT_SECONDS) as reply:
            cause = f"HTTP status {reply.status}"
            if reply.status in _ABOUT_THE_NOTICE:
                raise RefusedError(cause)
            if isinstance(reply, HTTPError):
                raise UnavailableError(cause, _seconds_until(reply.headers.get("Retry-After", "")))

    def get(self, path: str, parameters: Mapping[str, object], timeout: float) -> tuple[int, bytes]:
        """Return the status, whatever it is, and the body. `path` is below the URL's own."""
        parts = urlsplit(self._url)
        query = "&".join(filter(None, [parts.query, urlencode(parameters, errors="replace")]))
        url = parts._replace(path=parts.path + path, query=query).geturl()
        with self._reply(Request(url, headers=self._headers), timeout) as reply:
            return reply.status or 0, reply.read()

    @contextmanager
    def _reply(self, request: Request, timeout: float) -> Iterator[HTTPResponse | HTTPError]:
        try:
            try:
                reply = self._opener.open(request, timeout=timeout)
            except HTTPError as refusal:
                reply = refusal
            with reply:
                yield reply
        except URLError as error:
            raise UnavailableError(str(error.reason)) from None
        except OSError as error:
            raise UnavailableError(str(error)) from None
        except HTTPException:
            raise UnavailableError("the reply is not HTTP, or is cut short") from None


def _seconds_until(retry_after: str) -> float:
    """RFC 9110 allows a number of seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (OverflowError, ValueError):
        return 0.0


def _is_usable(url: str) -> bool:
    """Find at the start what would otherwise fail only with the first alert."""
    try:
        parts = urlsplit(url)
        has_address = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    plain = url.isascii() and url.isprintable() and " " not in url
    return has_address and plain and parts.scheme in {"http", "https"}


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow a redirect with a GET and no body, and call that a success."""

    def redirect_request(self, *args: object, **kwargs: object) -> None:
        return None
