"""Messages, tables and progress. Results go to standard output and the rest to standard error."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import NoReturn, TextIO

import typer
from rich.cells import cell_len

from torchvqa.text import visible

FAILED, MISUSED, OVER_LIMIT = 1, 2, 3

Bar = AbstractContextManager[Callable[[int, int | None], None]]


def printable(text: str, stream: TextIO | None = None) -> str:
    """Escape what a terminal would obey rather than show, and what the stream cannot encode."""
    encoding = (stream or sys.stderr).encoding or "utf-8"
    return visible(text).encode(encoding, "backslashreplace").decode(encoding)


def say(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("note", record.getMessage())


@cache
def relay_notices() -> None:
    """From now on, print the library's log and Python's warnings as plain lines."""
    log = logging.getLogger("torchvqa")
    log.addHandler(_Notes())
    log.setLevel(logging.INFO)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {printable(str(message))}\n"


def show(line: str) -> None:
    print(printable(line, sys.stdout))


def stop(message: str, code: int = MISUSED) -> NoReturn:
    say("error", message)
    raise typer.Exit(code)


@contextmanager
def stopping(code: int) -> Iterator[None]:
    """Turn the library's complaints into one line and an exit code."""
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has seen enough, which is no fault.
    except OSError as error:
        named = error.filename and error.strerror
        stop(
            f"{error.filename}: {error.strerror[:1].lower()}{error.strerror[1:]}"
            if named and error.strerror
            else str(error),
            code,
        )
    except (ValueError, TypeError, ImportError) as error:
        stop(str(error), code)


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    left: int = 1,
    file: TextIO | None = None,
) -> None:
    """Aligned columns, the first ``left`` of them flush left. Nothing is wrapped or cut."""
    file = file or sys.stdout
    lines = [[printable(cell, file) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [
            c + gap if i < left else gap + c
            for i, (c, gap) in enumerate(zip(line, gaps, strict=True))
        ]
        print("  ".join(cells).rstrip(), file=file)


def print_finished(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1, file: TextIO
) -> None:
    """A table of rows that take long to come. An interrupted run still shows what it finished."""
    finished = []
    try:
        for row in rows:
            finished.append(row)
    finally:
        if finished:
            print_table(header, finished, left=left, file=file)


@contextmanager
def progress_bar(title: str, *, live: bool = True) -> Iterator[Callable[[int, int | None], None]]:
    """A function of (done, total) that moves a bar. It shows only on a terminal, then vanishes.

    Unless ``live``, it is drawn only when it moves, and starts no thread that a fork could catch.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        MofNCompleteColumn,
        Progress,
        TextColumn,
        TimeRemainingColumn,
    )

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        auto_refresh=live,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(title), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=not live)
