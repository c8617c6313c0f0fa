"""Listing the videos to score and their references, from names and from tables."""

import csv
import os
import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from torchvqa.errors import VideoError
from torchvqa.filenames import sequence_files
from torchvqa.storage.locations import Place
from torchvqa.storage.names import located
from torchvqa.storage.remote import Remote
from torchvqa.storage.shards import Broken, Shard
from torchvqa.tables import parquet
from torchvqa.tables.delimited import parse_delimited, read_text
from torchvqa.tables.jobs import Job
from torchvqa.tables.kept_columns import chosen_columns
from torchvqa.tables.locating import Locator, bare_name
from torchvqa.tables.patterns import each_video, expand, is_folder
from torchvqa.tables.score_tables import ROLES, find_role
from torchvqa.tables.text_table import TextTable, column_key


class Listed(NamedTuple):
    """A table's jobs, notes on reading it, and the columns that were to be kept, job by job."""

    jobs: list[Job]
    notes: list[str]
    kept: dict[str, Any]


def with_references(jobs: list[Job], reference: str | None) -> list[Job]:
    """Give the reference to each job that has none; from a folder or shards, that of its name."""
    if reference is None:
        return jobs
    if (by_name := _references_by_name(reference)) is None:
        one = located(reference)
        return [job if job.reference else Job(job.path, one) for job in jobs]
    found = []
    for job in jobs:
        found += [job] if job.reference else []
        for video in () if job.reference else each_video([job.path]):
            matches = by_name.get(bare_name(video), [])
            matches = _nearest(video, matches) if len(matches) > 1 else matches
            if len(matches) > 1:
                raise ValueError(f"the reference of {video} could be {matches[0]} or {matches[1]}")
            found.append(Job(video, matches[0] if matches else None))
    return found


def _nearest(video: str, namesakes: list[str]) -> list[str]:
    """Those with the most folders in common with it, counted from the end."""
    own, *others = (re.split(r"[/\\]+", name.rstrip("/"))[-2::-1] for name in (video, *namesakes))
    shared = [len([*takewhile(bool, map(str.__eq__, own, other))]) for other in others]
    return [name for name, count in zip(namesakes, shared, strict=True) if count == max(shared)]


def _references_by_name(reference: str) -> dict[str, list[str]] | None:
    """None unless it stands for many."""
    found = located(reference)
    if is_folder(found):
        if found.images() if isinstance(found, Remote) else sequence_files(Path(found)):
            return None
    elif not isinstance(found, Shard):
        return None
    by_name: dict[str, list[str]] = {}
    for candidate in each_video(expand([reference])):
        if isinstance(candidate, Broken):
            raise ValueError(candidate.cause)
        by_name.setdefault(bare_name(candidate), []).append(candidate)
    return by_name


def read_jobs(
    table: Place,
    encoding: str | None = None,
    roles: Mapping[str, str] | None = None,
    keep: Sequence[str] = (),
) -> Listed:
    """A table's videos and references, relative to its folder.

    Without a header, a line is a video; in a ``.csv`` or after a tab, a reference may follow it.

    Args:
        roles: The header of the video or of the reference, where it is not a usual one.
        keep: The names of other columns, as `chosen_columns` takes them.
    """
    read = _parquet_rows if parquet.is_parquet(table) else _text_rows
    rows, notes, kept = read(table, encoding, roles or {}, keep)
    locator, folder = Locator(table.parent), "" if table.parent == Path() else str(table.parent)

    def found(name: str) -> str:
        # For a plain name, of which there may be a million, this is what the locator would give.
        is_plain = isinstance(table, Path) and os.path.normpath(name) == name
        if is_plain and os.path.isfile(path := os.path.join(folder, name)):  # noqa: PTH113, PTH118
            return located(path)
        try:
            place = locator.find(name)
        except VideoError:
            place = locator.root / name
        return located(place)

    named = [number for number, row in enumerate(rows) if row[0]]
    jobs = [Job(found(rows[n][0]), found(rows[n][1]) if rows[n][1] else None) for n in named]
    if not jobs:
        raise ValueError(f"{table} names no video")
    if unnamed := len(rows) - len(jobs):
        notes.append(f"{table}: {unnamed} rows name no video, and were skipped")
        kept = {
            name: [values[n] for n in named] if isinstance(values, list) else values.take(named)
            for name, values in kept.items()
        }
    return Listed(jobs, notes, kept)


_Rows = tuple[Sequence[Sequence[str]], list[str], dict[str, Any]]


def _parquet_rows(
    table: Place, encoding: str | None, roles: Mapping[str, str], keep: Sequence[str]
) -> _Rows:
    names = parquet.column_names(table)
    inputs = [names[each] for each in _input_columns(TextTable(table, names, [], []), roles)]
    others = chosen_columns(keep, names, inputs)
    columns = parquet.read_columns(table, [*inputs, *others])
    for name in inputs:
        if (kind := columns[name].type).num_fields or "binary" in str(kind):
            raise ValueError(f"{table}: the column {name!r} must hold paths or URLs, not {kind}")
    texts = [*(parquet.texts(columns[name]) for name in inputs), [""] * len(columns)]
    return list(zip(*texts[:2], strict=True)), [], {name: columns[name] for name in others}


def _text_rows(
    table: Place, encoding: str | None, roles: Mapping[str, str], keep: Sequence[str]
) -> _Rows:
    text, notes = read_text(table, encoding)
    known = {
        key for role in ("video", "reference") for group in ROLES[role] for key in group.split()
    }
    known |= {column_key(name) for name in roles.values()} - {""}
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cells = (cell for line in lines[:30] for cell in re.split(r"[,;\t|]", line))
    if roles or keep or any(column_key(cell) in known for cell in cells):
        sheet = parse_delimited(table, text, known)
        inputs, names = _input_columns(sheet, roles), sheet.header
        rows = [[*(row[each] for each in inputs), ""] for row in sheet.rows]
        others = chosen_columns(keep, names, [names[each] for each in inputs])
        return rows, notes + sheet.notes, {k: sheet.texts(names.index(k)) for k in others}
    mark = "\t" if "\t" in text or table.suffix.lower() != ".csv" else ";" if ";" in text else ","
    listed = csv.reader(lines, delimiter=mark)
    return [[*map(str.strip, row), ""] for row in listed if row[0][:2] != "# "], notes, {}


def _input_columns(sheet: TextTable, roles: Mapping[str, str]) -> list[int]:
    """That of the videos, and any of references."""
    if unknown := roles.keys() - {"video", "reference"}:
        raise ValueError(f"a column's role must be video or reference, got {min(unknown)!r}")
    video, reference = (find_role([sheet], role, roles) for role in ("video", "reference"))
    if video is None:
        raise ValueError(
            f"{sheet.path} has no column of videos; name one of them 'video', "
            "or pass --column video=NAME"
        )
    return [video[1], reference[1]] if reference else [video[1]]
