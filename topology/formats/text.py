"""From a file's bytes to its text, however it was saved."""

from __future__ import annotations

import codecs
import os
import re
from contextlib import suppress

from topology.errors import InputError
from topology.formats.limits import MAX_BYTES

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "this is a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "this is an Excel workbook; save it as CSV",
    b"\x1f\x8b": "this is a gzip archive; unpack it first",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or "\0" for byte in range(0x80, 0x100)
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})""")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Read one byte past the limit at most, so that an endless stream is refused too."""
    try:
        with open(path, "rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: {error.strerror}") from None


def decode(data: bytes, warnings: list[str] | None = None) -> str:
    """Return the text, without a byte-order mark and with every line ending as a newline."""
    if len(data) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES // 2**20} MiB")
    for magic, cause in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(cause)
    try:
        text = data.decode(_wide_encoding(data) or "utf-8")
    except UnicodeError:
        text = _legacy(data, [] if warnings is None else warnings)
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise _not_text()
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _not_text() -> InputError:
    return InputError("this is not text in UTF-8, UTF-16 or Windows-1252")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    head = data[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _legacy(data: bytes, warnings: list[str]) -> str:
    """Decode what is not UTF-8. Valid UTF-8 is hardly ever chance, so it was tried first."""
    if declared := _DECLARED.match(data):
        with suppress(UnicodeError, LookupError):
            return data.decode(declared[1].decode())
    # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
    escaped = data.decode("utf-8", "surrogateescape")
    stray = re.search("[\udc80-\udcff]", escaped)
    text = escaped.translate(_WINDOWS_1252)
    if stray is None or "\0" in text:
        raise _not_text()
    line = line_at(escaped, stray.start())
    warnings.append(f"line {line} is not UTF-8; read such characters as Windows-1252")
    return text


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1
