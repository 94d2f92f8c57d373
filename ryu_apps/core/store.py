"""Collects changes to the stored state, and commits them together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol


class Disk(Protocol):
    saved: dict[str, dict[str, Any]]
    damage: str | None

    def write(self, changes: Mapping[tuple[str, str], Any], *, durable: bool) -> None: ...


class Store:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._changes: dict[tuple[str, str], Any] = {}
        self._durable = False
        self.error: str | None = None

    def saved(self, kind: str) -> dict[str, Any]:
        """Return what the last run left under `kind`."""
        return self._disk.saved.get(kind, {})

    def put(self, kind: str, key: object, value: Any, *, durable: bool = False) -> None:
        """Note a JSON value for the next commit; `None` deletes."""
        self._changes[kind, str(key)] = value
        self._durable |= durable

    def commit(self) -> bool:
        """Return whether all is on disk. What is not is kept for the next try."""
        if self._changes:
            try:
                self._disk.write(self._changes, durable=self._durable)
            except OSError as error:
                self.error = f"the journal cannot be written: {error}"
                return False
            self._changes, self._durable, self.error = {}, False, None
        return True
