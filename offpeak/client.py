"""A client of the controller's REST API."""

from __future__ import annotations

import json
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.parse import urlsplit

from topology.errors import InputError, OffpeakError

DEFAULT_URL = "http://127.0.0.1:8080"
READ_TIMEOUT_S = 30.0


class ApiError(OffpeakError):
    """The controller refused a request. `status` is the HTTP status, or 0 if none came."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class _BadRequestError(ApiError, InputError):
    """A refusal that is the input's fault, so that the command line exits with 2."""


class Client:
    """Routes are relative to /offpeak/v1. A body is sent as JSON, unless it is bytes already.

    A read gives up after `READ_TIMEOUT_S`. A change waits for its answer, which may have to wait
    for a planner or for a chassis to boot.
    """

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None) -> None:
        self.url = _base_url(url)
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("OFFPEAK_TOKEN: a token is made of printable ASCII characters")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        # No proxies and no redirects: the token goes to the controller and nowhere else.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler())

    def get(self, route: str) -> Any:
        return self._call("GET", route)

    def put(self, route: str, body: object) -> Any:
        return self._call("PUT", route, body)

    def post(self, route: str, body: object) -> Any:
        return self._call("POST", route, body)

    def delete(self, route: str) -> Any:
        return self._call("DELETE", route)

    def follow(self, after: int = 0) -> Iterator[Any]:
        """Yield the events numbered above `after` as they happen, until the controller goes."""
        with self._open("GET", f"/events/stream?after={after}") as response:
            for line in response:
                if line.startswith(b"data:"):
                    yield self._parse(line.removeprefix(b"data:"), response.status)
        raise ApiError(f"the controller at {self.url} closed the event stream")

    def _call(self, method: str, route: str, body: object = None) -> Any:
        with self._open(method, route, body) as response:
            return self._parse(response.read(), response.status)

    @contextmanager
    def _open(self, method: str, route: str, body: object = None) -> Iterator[HTTPResponse]:
        headers = dict(self._headers)
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body).encode()
            headers["Content-Type"] = "application/json"
        address = f"{self.url}/offpeak/v1/{route.lstrip('/')}"
        request = urllib.request.Request(address, body, headers, method=method)
        timeout_s = READ_TIMEOUT_S if method == "GET" else None
        try:
            with self._opener.open(request, timeout=timeout_s) as response:
                if response.status >= 300:
                    raise self._refusal(response)
                yield response
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            said = getattr(cause, "strerror", None) or repr(cause)
            raise ApiError(f"no answer from a controller at {self.url}: {said}") from None

    def _refusal(self, response: HTTPResponse) -> ApiError:
        body = self._parse(response.read(), response.status)
        kind = _BadRequestError if response.status in (400, 413, 422) else ApiError
        return kind(str(body.get("error", f"HTTP {response.status}")), response.status)

    def _parse(self, data: bytes, status: int) -> dict[str, Any]:
        try:
            body = json.loads(data)
        except ValueError:
            body = None
        if not isinstance(body, dict):
            raise ApiError(f"{self.url} is not an offpeak controller (HTTP {status})", status)
        return body


def _base_url(url: str) -> str:
    """Take an address as people paste it: with no scheme, or that of the page or the API."""
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        sound = False
    if not sound or not url.isascii() or " " in url or "@" in url:
        raise InputError(f"{url!r} is not a controller's address, such as {DEFAULT_URL}")
    prefix = parts.path.rstrip("/").removesuffix("/offpeak/v1").removesuffix("/offpeak")
    return f"{parts.scheme}://{parts.netloc}{prefix}"
