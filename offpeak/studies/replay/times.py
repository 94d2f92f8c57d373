"""A series' column of times: counted from its start, as Unix time, or as dates."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime, timezone, tzinfo

from topology.formats import values
from topology.formats.table import Row, Table
from topology.messages import quoted

_UNITS_S = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
_CLOCKS = {"time", "timestamp", "date", "datetime"}
_FILLERS = {"t", "in", "since", "start", "elapsed", "stamp", "unix", "epoch", "utc", "local"}
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?: ?([AP])M)?)?"
    r" ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_UNIX_MS = re.compile(r"[12][0-9]{12}")
_UNIX_TIMES = (1e8, 1e10)
_LONGEST_S = 100 * 365 * 86_400.0


def is_time(header: str) -> bool:
    """Only a header that is nothing else: `h1-h2` is a link, and `Traffic by the hour` a title."""
    words = set(_words(header))
    named = {word for word in words if word in _CLOCKS or _unit_s(word)}
    return bool(named) and not re.search(r"\d", header) and words <= named | _FILLERS


def parse_time(text: str, zone: tzinfo) -> datetime:
    """Read a date that begins with its year, or raise `ValueError`."""
    found = _YEAR_FIRST.fullmatch(" ".join(text.upper().split()))
    if not found or not 1970 < int(found[1]) < 9000:
        raise ValueError(f"expected a time such as 2024-03-01 22:00, not {quoted(text)}")
    year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
    half, offset = found.groups()[6:]
    if half:
        hour = hour % 12 + (12 if half == "P" else 0)
    if offset in ("Z", "UTC"):
        zone = timezone.utc
    elif offset:
        zone = datetime.strptime(offset.ljust(5, "0"), "%z").tzinfo or zone
    return datetime(year, month, day, hour, minute, second, tzinfo=zone)


def read_times(table: Table, start: datetime, zone: tzinfo) -> tuple[list[float], bool]:
    """Return the first column as Unix times, and whether it had dates and so needed no `start`."""
    header, first = table.header.cell(0), table.rows[0]
    unit_s = _unit_s(header)
    if re.search(r"\d[-/:]\d|\d\.\d\d?\.\d", first.cell(0)):
        return _dates(table, timezone.utc if "utc" in _words(header) else zone), True
    numbers = [_seconds(table, row, unit_s) for row in table.rows]
    if unit_s in (None, 1) and _UNIX_TIMES[0] < numbers[0] < _UNIX_TIMES[1]:
        return numbers, True
    if unit_s is None:
        cause = f"{quoted(header)} has no unit; name the column minute, second or hour"
        raise table.error(table.header, cause)
    return [start.timestamp() + number for number in numbers], False


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", header.casefold())


def _unit_s(header: str) -> int | None:
    words = (word.removesuffix("s") or word for word in _words(header))
    return next((_UNITS_S[word] for word in words if word in _UNITS_S), None)


def _seconds(table: Table, row: Row, unit_s: int | None) -> float:
    cell = row.cell(0)
    if unit_s is None and _UNIX_MS.fullmatch(cell):
        return int(cell) / 1000
    parts = values.split_quantity(cell)
    if not parts or parts[1] or parts[0].startswith("-"):
        raise table.error(row, f"expected a time from 0 up, not {quoted(cell)}")
    # The table knows which mark is decimal in this file.
    seconds = table.rate(row, 0) * (unit_s or 1)
    if seconds > _LONGEST_S:
        raise table.error(row, f"{quoted(cell)} is more than a century")
    return seconds


def _dates(table: Table, zone: tzinfo) -> list[float]:
    year_first = _turner(table)
    seen: set[float] = set()
    read = []
    for row in table.rows:
        try:
            moment = parse_time(year_first(row.cell(0)), zone)
        except ValueError as error:
            raise table.error(row, str(error)) from None
        # When the clocks go back, an hour of local times comes twice.
        read.append(moment.replace(fold=int(moment.timestamp() in seen)).timestamp())
        seen.add(read[-1])
    return read


def _turner(table: Table) -> Callable[[str], str]:
    """Return what puts the year first in a spreadsheet's dates, if the file proves their order."""
    found = {row: date for row in table.rows if (date := _YEAR_LAST.match(row.cell(0)))}
    day_first = any(date[2] == "." or int(date[1]) > 12 for date in found.values())
    month_first = any(int(date[3]) > 12 for date in found.values())
    if found and day_first == month_first:
        row = next(iter(found))
        cause = f"cannot tell the day from the month in {quoted(row.cell(0))}; write 2024-03-01"
        raise table.error(row, cause)
    order = r"\4-\3-\1" if day_first else r"\4-\1-\3"
    return lambda cell: _YEAR_LAST.sub(order, cell, count=1)
