"""Finished runs, a line each, from which an interrupted evaluation resumes."""

from __future__ import annotations

import json
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from offpeak import __version__
from offpeak.output import write_atomic
from offpeak.studies.evaluation.runs import Outcome, Run
from topology.errors import InputError
from topology.formats.text import read_bytes

_HEADER = json.dumps({"version": 1, "offpeak": __version__}).encode()
_LINE = TypeAdapter(tuple[Run, Outcome])


class Logbook:
    def __init__(self, path: Path, *, fresh: bool = False) -> None:
        self._path = path
        self.outcomes: dict[Run, Outcome] = {}
        header, *lines = (not fresh and path.exists() and read_bytes(path).splitlines()) or [
            _HEADER
        ]
        if header != _HEADER:
            raise InputError(f"{path} is not from this version of offpeak; --fresh starts afresh")
        sound = [line for line in lines if self._load(line)]
        # Without a line that an interruption tore, the next one starts clean.
        write_atomic(path, b"\n".join([_HEADER, *sound, b""]))

    def add(self, run: Run, outcome: Outcome) -> None:
        self.outcomes[run] = outcome
        try:
            with self._path.open("ab") as file:
                file.write(_LINE.dump_json((run, outcome)) + b"\n")
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None

    def _load(self, line: bytes) -> bool:
        try:
            run, outcome = _LINE.validate_json(line)
        except ValidationError:
            return False
        self.outcomes[run] = outcome
        return True
