"""Who may use the API."""

from __future__ import annotations

import hashlib
import hmac
import ipaddress
import re

from webob import Request

from ryu_apps.rest.http import HttpError
from topology.errors import InputError

PAGE_COOKIE = "offpeak_page"
_AUTHORITY = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d{1,5})?")


def check_bind(host: str, token: str | None) -> None:
    """Raise `InputError` unless it is safe to listen on `host` with this token."""
    if not _usable(token) and not _is_loopback(host):
        raise InputError(
            f"the API would listen on {host or 'every address'}, which is not loopback: "
            "set OFFPEAK_TOKEN, or listen on 127.0.0.1"
        )


class Guard:
    """The checks that every request passes before it is routed."""

    def __init__(self, token: str | None) -> None:
        self._token = _usable(token)
        # A browser cannot send a bearer token for a script or a style sheet, so these data-free
        # files also open to a cookie. Browsers share cookies among a host's ports; hence it is
        # not the token, and opens nothing else.
        self.page_key = (
            self._token and hmac.new(self._token.encode(), b"page", "sha256").hexdigest()
        )

    def check_sender(self, request: Request) -> None:
        """Refuse what a web page of another site made the browser send."""
        host = request.environ.get("HTTP_HOST", "").lower()
        # A site can point its own name at 127.0.0.1 and so be its own origin (DNS rebinding).
        # It cannot know a token; without one, only the name gives it away. Any port will do,
        # since a tunnel has its own.
        if host and not self._token:
            match = _AUTHORITY.fullmatch(host)
            if not match or not _is_loopback(match["ipv6"] or match["name"]):
                raise HttpError(
                    403, f"Host {host!r} is not loopback: use localhost, or set OFFPEAK_TOKEN"
                )
        origin = request.environ.get("HTTP_ORIGIN")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise HttpError(403, f"Origin {origin!r} is not this controller's own")

    def check_token(self, request: Request) -> None:
        if not self.admits(request):
            problem = "wrong token" if "Authorization" in request.headers else "no token"
            raise HttpError(401, f"{problem}: send OFFPEAK_TOKEN as 'Authorization: Bearer ...'")

    def admits(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        return not self._token or (scheme.lower() == "bearer" and _same(given.strip(), self._token))

    def has_page_key(self, request: Request) -> bool:
        # Searched for, not parsed: another local server's malformed cookie must do no harm.
        keys = re.findall(rf"\b{PAGE_COOKIE}=(\w+)", request.headers.get("Cookie", ""))
        return any(_same(key, self.page_key) for key in keys)


def _usable(token: str | None) -> str:
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("OFFPEAK_TOKEN: only printable ASCII characters fit in an HTTP header")
    return token


def _same(given: str, secret: str) -> bool:
    """Compare in a time that tells nothing of the secret, not even its length."""
    left, right = (hashlib.sha256(text.encode()).digest() for text in (given, secret))
    return hmac.compare_digest(left, right)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
