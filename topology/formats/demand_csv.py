"""Demands as CSV: by id, by pair of ends, or as a square matrix."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

from topology.formats import values
from topology.formats.limits import MAX_VIRTUAL_LINKS, check_count
from topology.formats.sketch import Demand
from topology.formats.table import Row, Table, read_rows
from topology.messages import quoted, suggestion

_SPELLINGS = {
    "id": ("id", "link", "linkid", "virtuallink", "virtuallinkid"),
    "src": ("src", "source", "from", "origin"),
    "dst": ("dst", "dest", "destination", "target", "to"),
    "network": ("network", "virtualnetwork"),
    "peak_mbps": ("peak", "peakdemand"),
    "offpeak_mbps": ("offpeak", "offpeakdemand", "demand", "rate"),
}
_COLUMNS = {word: column for column, words in _SPELLINGS.items() for word in words}
_RATES = ("peak_mbps", "offpeak_mbps")
_UNIT_AT_END = re.compile(
    r"(?:[kmgt]|\b|(?<=_))(?:b|bits?|bytes?)(?:ps|/s|/sec)\W*$", re.IGNORECASE
)
_NO_TRAFFIC = ("", "-", "\u2013", "\u2014")
_FORMS = "id,offpeak_mbps or src,dst,peak_mbps,offpeak_mbps, or a square matrix"


def read(data: bytes, name: str, switches: Sequence[str]) -> list[Demand]:
    """`switches` stand for the rows and columns of a matrix that names none."""
    table = read_rows(data, name, _is_header)
    check_count(len(table.rows), MAX_VIRTUAL_LINKS, f"rows of {name}")
    header = table.header.cells
    if _is_header(header):
        return _columns(table)
    if len(header) > 1 and all(map(_is_number, header)) and len(table.rows) == len(header) - 1:
        if [row.cell(0) for row in table.rows] != list(header[1:]):
            return _bare_matrix(table, switches)
    if len(header) > 2 and {row.cell(0) for row in table.rows} & set(header[1:]):
        return _matrix(table)
    hints = (suggestion(cell, _SPELLINGS) for cell in header if not _column(cell)[0])
    found = quoted(table.delimiter.join(header))
    raise table.error(
        table.header, f"expected the columns {_FORMS}, not {found}{next(filter(None, hints), '')}"
    )


def _column(cell: str) -> tuple[str | None, Decimal]:
    """Return what a heading such as `Off-peak (Gb/s)` stands for, and its unit."""
    unit = values.MBPS
    if found := _UNIT_AT_END.search(cell[:100]):
        cell, unit = cell[: found.start()], values.unit(found[0].rstrip(")] ")) or unit
    return _COLUMNS.get(re.sub(r"[\W_]", "", cell.lower())), unit


def _is_header(cells: Sequence[str]) -> bool:
    columns = {_column(cell)[0] for cell in cells}
    return ("id" in columns or {"src", "dst"} <= columns) and not columns.isdisjoint(_RATES)


def _is_number(cell: str) -> bool:
    return values.split_quantity(cell) is not None


def _name(table: Table, row: Row, column: int) -> str:
    try:
        return values.name(row.cell(column))
    except ValueError as error:
        cause = error if row.cell(column) else "the name is missing"
        raise table.error(row, f"column {column + 1}: {cause}") from None


def _columns(table: Table) -> list[Demand]:
    columns: dict[str, tuple[int, Decimal]] = {}
    for index, cell in enumerate(table.header.cells):
        column, unit = _column(cell)
        if column in columns:
            raise table.error(table.header, f"two columns stand for {column}")
        if column:
            columns[column] = index, unit
    # Other columns are people's notes, unless one looks like a rate that is otherwise missing.
    for cell in table.header.cells:
        near = suggestion(cell, _RATES) or suggestion(cell, ("peak", "offpeak"))
        if near and not _column(cell)[0] and not columns.keys() >= set(_RATES):
            raise table.error(table.header, f"unknown column {quoted(cell)}{near}")
    by_ends = {"src", "dst"} <= columns.keys()
    needed = ("src", "dst") if by_ends else ("id",)
    demands = []
    for row in table.rows:
        names = {
            key: _name(table, row, columns[key][0])
            for key in ("id", "network", *needed)
            if key in needed or (key in columns and row.cell(columns[key][0]))
        }
        rates = {key: table.rate(row, *columns[key]) for key in _RATES if key in columns}
        demands.append(
            Demand(
                f"line {row.line}",
                **names,
                peak_mbps=rates.get("peak_mbps"),
                offpeak_mbps=rates.get("offpeak_mbps"),
            )
        )
    return demands


def _matrix(table: Table) -> list[Demand]:
    header = table.header
    targets = [_name(table, header, column) for column in range(1, len(header.cells))]
    sources = [_name(table, row, 0) for row in table.rows]
    if sorted(sources) != sorted(set(targets)) or len(sources) != len(targets):
        odd = sorted(set(sources) ^ set(targets))
        cause = f"{quoted(odd[0])} is only one of the two" if odd else "a name is there twice"
        raise table.error(header, f"a matrix has each name as a row and a column, but {cause}")
    return _cells(table, table.rows, sources, targets, first=1)


def _bare_matrix(table: Table, switches: Sequence[str]) -> list[Demand]:
    rows = (table.header, *table.rows)
    if len(rows) != len(switches):
        cause = f"a matrix without names needs a row for each of {len(switches)} switches"
        raise table.error(table.header, f"{cause}, not {len(rows)}")
    return _cells(table, rows, switches, switches, first=0)


def _cells(
    table: Table, rows: Sequence[Row], sources: Sequence[str], targets: Sequence[str], first: int
) -> list[Demand]:
    unit = _column(table.header.cell(0))[1]
    return [
        Demand(f"line {row.line}", src=src, dst=dst, offpeak_mbps=table.rate(row, column, unit))
        for row, src in zip(rows, sources, strict=True)
        for column, dst in enumerate(targets, first)
        if src != dst and row.cell(column) not in _NO_TRAFFIC
    ]
