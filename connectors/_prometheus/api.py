"""Prometheus's HTTP API, and what its failures mean."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from .._monitoring.endpoint import Endpoint, UnavailableError
from .._records.errors import printable

# Prometheus gives up on a query after two minutes by default, and should be the one to say so.
_TIMEOUT_SECONDS = 130.0
# The query cannot be parsed, or cannot be run for these times.
_ABOUT_THE_QUERY = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY)
_WORTH_WAITING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_MOST_WARNINGS = 32  # A server may word each one anew.

_log = logging.getLogger("stream_callout")
Result = TypeVar("Result")


class QueryError(Exception):
    """The server has refused a query, in these words."""


class WrongAddressError(UnavailableError):
    """Something answers, but not as Prometheus does to those whom it lets in."""


class Series(Struct):
    metric: dict[str, str] = {}
    values: list[Any] = []
    histograms: list[Any] = []


class _Data(Struct):
    result: Any


class _Reply(Struct):
    data: _Data | None = None
    error: str = ""
    warnings: list[str] = []


class Api:
    """Each method raises `QueryError` or `UnavailableError`."""

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url, "--url", "/api/v1")
        self.host = self._endpoint.origin.partition("://")[2]
        self._warnings: set[str] = set()

    def now(self) -> float:
        """Return the server's time. Asked for a later one, it would repeat its last samples."""
        return self._result("/query", {"query": "time()"}, tuple[float, str])[0]

    def series(self, query: str, times: range) -> list[Series]:
        asked = {"query": query, "start": times[0], "end": times[-1], "step": times.step}
        return self._result("/query_range", asked, list[Series])

    def _result(self, path: str, parameters: Mapping[str, object], kind: type[Result]) -> Result:
        status, body = self._endpoint.get(path, parameters, _TIMEOUT_SECONDS)
        try:
            reply = msgspec.json.decode(body, type=_Reply)
            if status == HTTPStatus.OK and reply.data:
                self._pass_on(reply.warnings)
                return msgspec.convert(reply.data.result, kind)
            message = printable(reply.error)
        except msgspec.DecodeError:
            message = ""  # A proxy's page may quote the request, with its credentials.
        if message and status in _ABOUT_THE_QUERY:
            raise QueryError(message)
        cause = (
            "the reply is not Prometheus's" if status == HTTPStatus.OK else f"HTTP status {status}"
        )
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _WORTH_WAITING:
            raise UnavailableError(f"{cause}: {message}" if message else cause)
        raise WrongAddressError(cause)

    def _pass_on(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
                self._warnings.add(warning)
                _log.warning("%s warns: %s", self.host, printable(warning))
