"""A request as handlers see it, and the answers that they give."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from webob import Request, Response

from ryu_apps.backend import Backend
from topology.errors import InputError, OffpeakError
from topology.messages import explained

MAX_BODY_BYTES = 16 * 2**20
# Parsing more than this on the event loop would keep the switches waiting.
INLINE_BODY_BYTES = 8 * 2**10

Model = TypeVar("Model", bound=BaseModel)


class HttpError(OffpeakError):
    """A refusal with a status of its own."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = dict(headers or {})


def json_response(body: object, status: int = 200) -> Response:
    return text_response(to_json(body) + "\n", "application/json", status)


def text_response(text: str, media_type: str, status: int = 200) -> Response:
    data = text.encode(errors="backslashreplace")
    return Response(data, status, content_type=media_type, charset="utf-8")


def to_json(body: object) -> str:
    return json.dumps(body, allow_nan=False, separators=(",", ":"))


def validate(model: type[Model], given: object, place: str) -> Model:
    """Return `given` as a `model`, or raise `InputError` with the key and the cause."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{place}: {explained(error, model)}") from None


@dataclass(frozen=True)
class Call:
    """One request. `name` is what its path has in the place of `{id}`."""

    backend: Backend
    request: Request
    name: str = ""

    def query(self, model: type[Model]) -> Model:
        return validate(model, self.request.GET.mixed(), "query")

    def body(self) -> bytes:
        """Read the body, whatever its content type says: `curl -d` calls everything a form."""
        environ = self.request.environ
        if environ.get("HTTP_CONTENT_ENCODING", "identity").lower() != "identity":
            raise HttpError(415, "body: send it uncompressed")
        too_large = HttpError(413, f"body: larger than the limit of {MAX_BODY_BYTES >> 20} MiB")
        chunked = "chunked" in environ.get("HTTP_TRANSFER_ENCODING", "").lower()
        length = self.request.content_length or 0
        if length > MAX_BODY_BYTES:
            raise too_large
        try:
            data: bytes = environ["wsgi.input"].read(MAX_BODY_BYTES + 1 if chunked else length)
        except (OSError, ValueError):
            raise InputError("body: cut short, or not well chunked") from None
        if len(data) > MAX_BODY_BYTES:
            raise too_large
        if len(data) < length:
            raise InputError(f"body: cut short after {len(data)} of {length} bytes")
        return data
