"""The pictures and tables that studies write."""

from __future__ import annotations

import csv
import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from topology.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY, INK = "#8a9099", "#22262b"

_NO_DATE: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a `$` in a user's name is a dollar
    "svg.hashsalt": "offpeak",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


def picture_format(path: str | os.PathLike[str]) -> str:
    """Return the format that the name asks for. Call it early, to refuse before long work."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _NO_DATE:
        raise InputError(f"{os.fspath(path)}: a plot's name ends in .png, .svg or .pdf")
    return suffix


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of so many inches, in our style whatever the user's matplotlibrc says."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure(figsize=(width, height), layout="constrained")


def rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130, metadata=_NO_DATE[kind])
    return buffer.getvalue()


def csv_text(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return CSV in which no text is a formula to a spreadsheet."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(headers)
    writer.writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return round(value, 6) + 0.0 if isinstance(value, float) else value


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse before long work what would be refused after it."""
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        cause = "it is a directory" if Path(path).is_dir() else "no such directory"
        raise InputError(f"cannot write {os.fspath(path)}: {cause}")
