"""Serves the page, whose files hold no data.

Without the token, the answer for the page is 401 with the same document as its body. That
document's one inline script asks for the token, and proves it to get the cookie that opens the
other files.
"""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from importlib.resources import files

from webob import Request, Response

from ryu_apps.rest.access import PAGE_COOKIE, Guard
from ryu_apps.rest.http import HttpError, text_response
from ryu_apps.rest.table import wrong_method

_PAGE = "/offpeak/"
_STATIC = "/offpeak/static/"
_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css"}


def serve(request: Request, guard: Guard) -> Response | None:
    """Answer a request for the page or for one of its files; return `None` for any other."""
    path = request.path_info
    if path not in ("/", "/offpeak", _PAGE) and not path.startswith(_STATIC):
        return None
    if request.method not in ("GET", "HEAD"):
        guard.check_token(request)
        raise wrong_method(request.method, path, "GET", "HEAD")
    if path.startswith(_STATIC):
        if not guard.has_page_key(request):
            guard.check_token(request)
        return _static(path.removeprefix(_STATIC))
    if path != _PAGE:
        return Response(status=307, location=_PAGE)
    html, policy = _document()
    admitted = guard.admits(request)
    response = text_response(html, "text/html", 200 if admitted else 401)
    response.headers["Content-Security-Policy"] = policy
    if admitted and guard.page_key:
        response.set_cookie(
            PAGE_COOKIE, guard.page_key, path=_PAGE, httponly=True, samesite="strict"
        )
    return response


def _static(name: str) -> Response:
    media_type = _MEDIA_TYPES.get(name.rpartition(".")[2])
    if media_type is None or name not in _files():
        raise HttpError(404, f"the page has no file {name!r}")
    return text_response(_files()[name], media_type)


@cache
def _files() -> dict[str, str]:
    folder = files("ryu_apps") / "page"
    return {
        file.name: file.read_text(encoding="utf-8")
        for file in folder.iterdir()
        if file.name.endswith((".html", ".js", ".css"))
    }


@cache
def _document() -> tuple[str, str]:
    """Return the page with its sign-in inlined, and a policy that lets only that run inline."""
    style, script = _files()["base.css"], _files()["signin.js"]
    html = (
        _files()["index.html"].replace("/* base.css */", style).replace("/* signin.js */", script)
    )
    return html, (
        f"default-src 'none'; script-src 'self' {_hash(script)}; style-src 'self' {_hash(style)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    )


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
