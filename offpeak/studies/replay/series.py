"""Measured traffic from CSV: a column of times, then a column of rates for each virtual link."""

from __future__ import annotations

import itertools
import re
import statistics
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from decimal import Decimal

from offpeak.studies.replay.times import is_time, read_times
from topology.errors import InputError
from topology.formats import values
from topology.formats.table import Row, Table, read_rows
from topology.messages import counted, listed, quoted, unknown
from topology.model import Scenario, VirtualLink, VirtualNetwork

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
    table = read_rows(data, name, lambda cells: len(cells) > 1 and any(map(is_time, cells)))
    at = next((n for n, cell in enumerate(table.header.cells) if is_time(cell)), None)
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
    warnings: list[str] = []
    columns = _columns(table, scenario, warnings)
    absent = {link.id: link.peak_mbps for link in scenario.virtual_links if link.id not in columns}
    times, dated = read_times(table, start, zone)
    timed = sorted(zip(times, table.rows, strict=True), key=lambda pair: pair[0])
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
    if not columns:
        raise table.error(table.header, "no column is named after a virtual link")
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
    cells = (cell for n, cell in enumerate(table.header.cells) if n and _has_rates(table, n))
    for name in dict.fromkeys(_name_and_unit(cell)[0] for cell in cells):
        pairs = list(_switch_pairs(name, scenario.switch_by_id))
        if len(pairs) != 1:
            return None
        links.append(VirtualLink(name, "measured", *pairs[0], *pairs[0]))
    return replace(scenario, networks=(VirtualNetwork("measured", links=tuple(links)),))


def _switch_pairs(name: str, switches: Collection[str]) -> Iterator[tuple[str, str]]:
    for mark in re.finditer(r"->|[->_:]", name):
        src, dst = name[: mark.start()].strip(), name[mark.end() :].strip()
        if src in switches and dst in switches:
            yield src, dst


def _has_rates(table: Table, column: int) -> bool:
    quantities = filter(None, (values.split_quantity(row.cell(column)) for row in table.rows))
    return any(
        re.search(r"\d", number) and (not unit or values.unit(unit)) for number, unit in quantities
    )


def _name_and_unit(cell: str) -> tuple[str, Decimal]:
    found = re.fullmatch(r"(.+?) ?[(\[]([\w/ ]+)[)\]]", cell[:400])
    unit = values.unit(found[2]) if found else None
    return (found[1], unit) if found and unit else (cell, values.MBPS)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


def _columns(
    table: Table, scenario: Scenario, warnings: list[str]
) -> dict[str, tuple[int, Decimal]]:
    """Return each virtual link's column and its unit."""
    ids: Sequence[str] = [link.id for link in scenario.virtual_links]
    exact, alike = set(ids), dict[str, list[str]]()
    for link in ids:
        alike.setdefault(_folded(link), []).append(link)
    columns: dict[str, tuple[int, Decimal]] = {}
    for index, cell in enumerate(table.header.cells[1:], start=1):
        name, unit = (cell, values.MBPS) if cell in exact else _name_and_unit(cell)
        matches = [name] if name in exact else alike.get(_folded(name), [])
        if not matches and not _has_rates(table, index):
            warnings.append(f"{table.name}: left out the column {quoted(cell)}, which has no rates")
            continue
        if len(matches) != 1:
            raise table.error(table.header, unknown("virtual link", name, ids))
        if matches[0] in columns:
            raise table.error(table.header, f"{quoted(matches[0])} has two columns")
        columns[matches[0]] = index, unit
    return columns
