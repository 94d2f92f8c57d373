"""Measured traffic from CSV: a column of times, then a column of rates for each virtual link."""

from __future__ import annotations

import itertools
import re
import statistics
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone, tzinfo
from decimal import Decimal

from topology.errors import InputError
from topology.formats import values
from topology.formats.table import Row, Table, read_rows
from topology.messages import counted, listed, quoted, unknown
from topology.model import Scenario, VirtualLink, VirtualNetwork

_UNITS_S = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
_CLOCKS = {"time", "timestamp", "date", "datetime"}
_FILLERS = {"t", "in", "since", "start", "elapsed", "stamp", "unix", "epoch", "utc", "local"}
_ISO = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?)?"
    r" ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
_UNIX_MS = re.compile(r"[12][0-9]{12}")
_UNIX_TIMES = (1e8, 1e10)
_LONGEST_S = 100 * 365 * 86_400.0
_GAP = 1.5


@dataclass(frozen=True)
class Sample:
    """Mean Mb/s by virtual link, over the `seconds` from the Unix time `start`."""

    start: float
    seconds: float
    rates: dict[str, float]


@dataclass(frozen=True)
class Series:
    samples: tuple[Sample, ...]
    dated: bool
    """Whether the file gave dates, and not times since its start."""
    warnings: tuple[str, ...] = ()


def read_table(data: bytes, name: str) -> Table:
    """Return the table with its column of times first."""
    table = read_rows(data, name, lambda cells: len(cells) > 1 and any(map(_is_time, cells)))
    at = next((n for n, cell in enumerate(table.header.cells) if _is_time(cell)), None)
    if at is None:
        raise table.error(table.header, "expected a column named minute, second, hour or time")
    if len(table.header.cells) < 2:
        raise table.error(table.header, "expected a column of rates for each virtual link")
    if len(table.rows) < 2:
        raise InputError(f"{name}: two rows at least are needed, to tell how long an interval is")

    def turned(row: Row) -> Row:
        return replace(row, cells=(row.cell(at), *row.cells[:at], *row.cells[at + 1 :]))

    return replace(table, header=turned(table.header), rows=tuple(map(turned, table.rows)))


def read_series(table: Table, scenario: Scenario, start: datetime, zone: tzinfo) -> Series:
    """`start` is when time 0 was, and `zone` is for dates that name none."""
    columns = _columns(table, scenario)
    absent = {link.id: link.peak_mbps for link in scenario.virtual_links if link.id not in columns}
    dated, read_time = _time_reader(table, start, zone)
    timed = sorted(((read_time(row), row) for row in table.rows), key=lambda pair: pair[0])
    steps = []
    for (earlier, first), (later, second) in itertools.pairwise(timed):
        if earlier == later:
            raise table.error(second, f"the same time as on line {first.line}")
        steps.append(later - earlier)
    usual = statistics.median_low(steps)
    samples = tuple(
        Sample(
            moment,
            step if step <= _GAP * usual else usual,
            absent | {link: table.rate(row, *column) for link, column in columns.items()},
        )
        for (moment, row), step in zip(timed, [*steps, usual], strict=True)
    )
    warnings = []
    if absent:
        warnings.append(
            f"{table.name} has no column for {listed(list(absent))}: taken to run at peak demand"
        )
    if gaps := [step - usual for step in steps if step > _GAP * usual]:
        warnings.append(
            f"{table.name} has {counted(len(gaps), 'gap')}, {sum(gaps) / 3600:.3g} h in all, "
            "which no figure counts"
        )
    return Series(samples, dated, tuple(warnings))


def with_links_of(table: Table, scenario: Scenario) -> Scenario | None:
    """Give a bare topology a virtual link for each column, if all are named like `s1>s2`.

    They declare no peak: taking one from the series would be planning from the future.
    """
    links = []
    for cell in dict.fromkeys(table.header.cells[1:]):
        name, _ = _name_and_unit(cell)
        pairs = list(_switch_pairs(name, scenario.switch_by_id))
        if len(pairs) != 1:
            return None
        links.append(VirtualLink(name, "measured", *pairs[0], *pairs[0]))
    return replace(scenario, networks=(VirtualNetwork("measured", links=tuple(links)),))


def parse_time(text: str, zone: tzinfo) -> datetime:
    """Read a date that begins with its year, or raise `ValueError`."""
    found = _ISO.fullmatch(" ".join(text.upper().split()))
    if not found or not 1970 < int(found[1]) < 9000:
        raise ValueError(f"expected a time such as 2024-03-01 22:00, not {quoted(text)}")
    year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
    if found[7] in ("Z", "UTC"):
        zone = timezone.utc
    elif found[7]:
        zone = datetime.strptime(found[7].ljust(5, "0"), "%z").tzinfo or zone
    return datetime(year, month, day, hour, minute, second, tzinfo=zone)


def _switch_pairs(name: str, switches: Collection[str]) -> Iterator[tuple[str, str]]:
    for mark in re.finditer(r"->|[->_:]", name):
        src, dst = name[: mark.start()].strip(), name[mark.end() :].strip()
        if src in switches and dst in switches:
            yield src, dst


def _words(header: str) -> list[str]:
    return re.findall(r"[a-z]+", header.casefold())


def _unit_s(header: str) -> int | None:
    words = (word.removesuffix("s") or word for word in _words(header))
    return next((_UNITS_S[word] for word in words if word in _UNITS_S), None)


def _is_time(header: str) -> bool:
    """Only a header that is nothing else: `h1-h2` is a link, and `Traffic by the hour` a title."""
    words = _words(header)
    named = [word for word in words if word in _CLOCKS or _unit_s(word)]
    return bool(named) and not re.search(r"\d", header) and {*words} - {*named} <= _FILLERS


def _time_reader(
    table: Table, start: datetime, zone: tzinfo
) -> tuple[bool, Callable[[Row], float]]:
    """Return whether the times are dates, and a reader of a row's Unix time."""
    header, first = table.header.cells[0], table.rows[0]
    unit_s = _unit_s(header)

    def date(row: Row) -> float:
        try:
            return parse_time(row.cell(0), zone).timestamp()
        except ValueError as error:
            raise table.error(row, str(error)) from None

    def number(row: Row) -> float:
        if _UNIX_MS.fullmatch(row.cell(0)) and unit_s is None:
            return int(row.cell(0)) / 1000
        parts = values.split_quantity(row.cell(0))
        if not parts or parts[1] or parts[0].startswith("-"):
            raise table.error(row, f"expected a time from 0 up, not {quoted(row.cell(0))}")
        # The table knows which mark is decimal in this file.
        seconds = table.rate(row, 0) * (unit_s or 1)
        if seconds > _LONGEST_S:
            raise table.error(row, f"{quoted(row.cell(0))} is more than a century")
        return seconds

    if re.search(r"\d[-/:]\d|\d\.\d\d?\.\d", first.cell(0)):
        return True, date
    if unit_s in (None, 1) and _UNIX_TIMES[0] < number(first) < _UNIX_TIMES[1]:
        return True, number
    if unit_s is None:
        cause = f"{quoted(header)} has no unit; name the column minute, second or hour"
        raise table.error(table.header, cause)
    return False, lambda row: start.timestamp() + number(row)


def _name_and_unit(cell: str) -> tuple[str, Decimal]:
    found = re.fullmatch(r"(.+?) ?[(\[]([\w/ ]+)[)\]]", cell[:400])
    unit = values.unit(found[2]) if found else None
    return (found[1], unit) if found and unit else (cell, values.MBPS)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


def _columns(table: Table, scenario: Scenario) -> dict[str, tuple[int, Decimal]]:
    """Return each virtual link's column and its unit."""
    ids: Sequence[str] = [link.id for link in scenario.virtual_links]
    exact, alike = set(ids), dict[str, list[str]]()
    for link in ids:
        alike.setdefault(_folded(link), []).append(link)
    columns: dict[str, tuple[int, Decimal]] = {}
    for index, cell in enumerate(table.header.cells[1:], start=1):
        name, unit = (cell, values.MBPS) if cell in exact else _name_and_unit(cell)
        matches = [name] if name in exact else alike.get(_folded(name), [])
        if len(matches) != 1:
            raise table.error(table.header, unknown("virtual link", name, ids))
        if matches[0] in columns:
            raise table.error(table.header, f"{quoted(matches[0])} has two columns")
        columns[matches[0]] = index, unit
    return columns
