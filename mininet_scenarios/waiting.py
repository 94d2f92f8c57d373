"""Waiting for something to become true, with a limit."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from topology.errors import OffpeakError

T = TypeVar("T")


class LabError(OffpeakError):
    """The lab could not do what it was asked."""


def wait_for(
    probe: Callable[[], T | None], what: str, timeout_s: float = 20.0, every_s: float = 0.02
) -> T:
    """Return the first true value of `probe`, or raise `LabError` saying `what` never came."""
    deadline = time.monotonic() + timeout_s
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise LabError(f"gave up after {timeout_s:g} s of waiting for {what}")
        time.sleep(every_s)
    return value
