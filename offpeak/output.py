"""What every command prints with: JSON, tables, warnings, progress and files.

Whatever passes through here stays text: it is never read as markup or as a terminal's escape.
"""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

from topology.errors import InputError

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on stdout.")

_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def safe(value: object) -> str:
    """Return one line of text, with control characters spelled out."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(value))


def say(line: object = "") -> None:
    """Print a line of the result on stdout."""
    click.echo(safe(line))


def note(line: object) -> None:
    """Print a line that is not part of the result, on stderr."""
    click.echo(safe(line), err=True)


def warn(message: object) -> None:
    note(f"warning: {message}")


def print_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False))


def print_table(
    headers: Sequence[str] | None,
    rows: Iterable[Sequence[object]],
    *,
    title: str | None = None,
    right: Sequence[int] = (),
) -> None:
    """Print a table; `right` numbers the right-aligned columns. Without headers, a plain list."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[Text(safe(cell)) for cell in row] for row in rows]
    table = Table(
        box=box.SIMPLE_HEAD if headers else None,
        show_header=bool(headers),
        show_edge=False,
        pad_edge=False,
    )
    for index, header in enumerate(headers or [""] * max(map(len, cells), default=0)):
        table.add_column(
            Text(safe(header)), justify="right" if index in right else "left", overflow="fold"
        )
    for row in cells:
        table.add_row(*row)
    # In a pipe a row stays on one line, for grep.
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    if title:
        console.print(Text(safe(title), style="bold"))
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        click.echo(line.rstrip())


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show progress on stderr; call what is yielded after each of `total` steps.

    A terminal gets a bar, or a spinner without a total. A log gets a line for each tenth.
    """
    if not sys.stderr.isatty():
        done = 0

        def step() -> None:
            nonlocal done
            done += 1
            if total and done * 10 // total > (done - 1) * 10 // total:
                note(f"{description}: {done} of {total}")

        yield step
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(safe(description)), total=total)
        yield lambda: bar.advance(task)


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file whole or not at all."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(data)  # a pipe or a device, which a rename would destroy
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror}") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".offpeak-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
