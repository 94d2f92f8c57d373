"""CSV as people and spreadsheets really save it."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import islice

from topology.errors import InputError
from topology.formats import values
from topology.formats.limits import MAX_CSV_LINES, check_count
from topology.formats.text import decode
from topology.messages import quoted, within

# A comma comes last: it may be a decimal mark, so it loses a tie.
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 50
_PLAIN_NUMBER = re.compile(r"[0-9]{1,12}(\.[0-9]+)?")
_INVISIBLE = " \t\n\u00a0\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]
    """Trimmed, and without the empty cells at the end."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    name: str
    header: Row
    rows: tuple[Row, ...]
    delimiter: str
    rate_columns: Sequence[int] | None = None
    """Where to look for the decimal mark; by default in all but the first column."""

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.name}: line {row.line}: {cause}")

    def rate(self, row: Row, column: int, unit: Decimal = values.MBPS) -> float:
        """Return a cell in Mb/s. `unit` applies if the cell names none."""
        cell = row.cell(column)
        if unit is values.MBPS and self._is_plain and _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        try:
            if not cell:
                raise ValueError("the rate is missing")
            return values.rate(cell, mark=self._mark_of(cell), default_unit=unit)
        except ValueError as error:
            raise self.error(row, f"column {quoted(self.header.cell(column))}: {error}") from None

    def _mark_of(self, cell: str) -> str | None:
        """Decide what `1,500` or `1.500` means: by the other numbers, else by the delimiter."""
        if self._proven_marks:
            return next(iter(self._proven_marks)) if len(self._proven_marks) == 1 else None
        usual = "," if self.delimiter == ";" else "."
        return usual if usual in cell else None

    @cached_property
    def _is_plain(self) -> bool:
        return self.delimiter == "," and not any("," in "".join(row.cells) for row in self.rows)

    @cached_property
    def _proven_marks(self) -> set[str]:
        marks = set()
        columns = self.rate_columns or range(1, len(self.header.cells))
        for cell in {row.cell(column) for row in self.rows for column in columns}:
            parts = values.split_quantity(cell)
            if parts and (not parts[1] or values.unit(parts[1])):
                marks.add(values.decimal_mark(parts[0]))
        return {mark for mark in marks if mark}


def read_rows(
    data: bytes, name: str, is_header: Callable[[Sequence[str]], bool] | None = None
) -> Table:
    """Read a table, skipping empty rows, `#` comments and titles above the header.

    The header is the first row that `is_header` accepts; failing that, the first that is as wide
    as most.
    """
    with within(name):
        text = decode(data)
        check_count(text.count("\n"), MAX_CSV_LINES, "lines")
        delimiter = _delimiter(text)
        rows = list(_rows(text, delimiter))
        if not rows:
            raise InputError("the file is empty")
    # A sheet may begin at column B. A title may still stand in A.
    body = [row for row in rows if _filled(row) > 1]
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in body), default=0)
    if margin:
        rows = [Row(row.line, row.cells[margin:]) for row in rows if row.cells[margin:]]
    top = rows[:_SAMPLE_ROWS]
    header = next((row for row in top if is_header and is_header(row.cells)), None)
    header = header or next(row for row in top if len(row.cells) >= _usual_width(top)[0])
    below = (row for row in rows if row.line > header.line and row.cells != header.cells)
    table = Table(name, header, tuple(below), delimiter)
    for row in table.rows:
        if len(row.cells) > len(header.cells):
            hint = "; a decimal comma needs quotes here" if delimiter == "," else ""
            raise table.error(
                row, f"{len(row.cells)} cells under a header of {len(header.cells)}{hint}"
            )
    return table


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """Return the commonest width of the rows that have several cells, and how many have it."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(widths.items(), key=lambda item: item[1]) if widths else (1, 0)


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=([\t;|,])', text, re.IGNORECASE):
        return declared[1]

    def regularity(delimiter: str) -> int:
        rows = _rows(text[: 2**20], delimiter, strict=False)
        try:
            return sum(len(row.cells) > 1 for row in islice(rows, _SAMPLE_ROWS))
        except InputError:
            return 0

    best = max(_DELIMITERS, key=regularity)
    return best if regularity(best) else ","


def _rows(text: str, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, has_odd_quote = 1, strict and text.count('"') % 2
    try:
        for raw in reader:
            # An unclosed quote swallows every row below it.
            if has_odd_quote and raw and "\n" in raw[-1]:
                raise InputError(f"line {line}: a quote is never closed")
            cells = [cell.strip(_INVISIBLE) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not re.match(r"# |sep=.?$" if cells[1:] else r"#|sep=.?$", cells[0]):
                yield Row(line, tuple(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from None
