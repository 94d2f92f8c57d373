"""The route table, from which both the dispatcher and the contract are made."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from ryu_apps.rest.bodies import NoQuery
from ryu_apps.rest.http import Call, HttpError

API = "/offpeak/v1"
JSON = "application/json"

Handler = Callable[[Call], object]


@dataclass(frozen=True)
class Route:
    """`takes` and `answers` map media types to a Python type, or to the name of a schema.

    `refusals` are the statuses beyond those that any route, or any with a body, may give.
    """

    method: str
    path: str
    handler: Handler
    answers: Mapping[str, Any]
    takes: Mapping[str, Any] = field(default_factory=dict)
    query: type[BaseModel] = NoQuery
    refusals: tuple[int, ...] = ()

    def name_in(self, path: str) -> str | None:
        """Return what `path` has in the place of `{id}`, or `None` if it is another route's."""
        pattern = re.escape(self.path).replace(r"\{id\}", "(.+)")
        match = re.fullmatch(pattern, path, re.DOTALL)
        return None if match is None else "".join(match.groups())


def find(routes: tuple[Route, ...], method: str, path: str) -> tuple[Route, str]:
    found = {r.method: (r, name) for r in routes if (name := r.name_in(path)) is not None}
    if not found:
        raise HttpError(404, f"no route {path!r}: {API}/openapi.json lists them")
    if "GET" in found:
        found["HEAD"] = found["GET"]
    if method not in found:
        raise wrong_method(method, path, *found)
    return found[method]


def wrong_method(method: str, path: str, *allowed: str) -> HttpError:
    allow = ", ".join(sorted(allowed))
    return HttpError(405, f"{path} takes {allow}, not {method}", {"Allow": allow})
