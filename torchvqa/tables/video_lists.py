"""Listing the videos to score, and their references, from folders, patterns and tables."""

import csv
import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from torchvqa.errors import VideoError
from torchvqa.filenames import (
    IMAGE_SUFFIXES,
    VIDEO_SUFFIXES,
    natural_key,
    sequence_files,
    suffix_of,
)
from torchvqa.tables.delimited import parse_delimited, read_text
from torchvqa.tables.jobs import Job
from torchvqa.tables.locating import Locator, bare_name
from torchvqa.tables.score_tables import ROLES, find_role
from torchvqa.tables.text_table import column_key


def expand(names: Iterable[str]) -> Iterator[str]:
    """The videos below each folder and the matches of each pattern, in natural order.

    A name that leads nowhere stays, so that scoring it says what is wrong.
    """
    for name in names:
        is_pattern = not os.path.lexists(name) and any(sign in name for sign in "*?[")
        matches = sorted(glob.glob(name, recursive=True), key=natural_key) if is_pattern else [name]  # noqa: PTH207
        found = (video for match in matches for video in _below(match))
        yield from dict.fromkeys(found) or [name]


def _below(name: str) -> Iterator[str]:
    if not os.path.isdir(name):  # noqa: PTH112  Unlike Path's, false for an impossible name.
        yield name
        return
    unreadable: list[OSError] = []
    for folder, subfolders, files in os.walk(name, onerror=unreadable.append):
        subfolders[:] = sorted((n for n in subfolders if not n.startswith(".")), key=natural_key)
        is_sequence = bool(sequence_files(Path(folder)))
        yield from [folder] * is_sequence
        wanted = VIDEO_SUFFIXES - IMAGE_SUFFIXES if is_sequence else VIDEO_SUFFIXES
        start = os.path.join(folder, "")  # noqa: PTH118  Keeps the name as it was given.
        for file in sorted(files, key=natural_key):
            if not file.startswith(".") and suffix_of(file) in wanted:
                yield start + file
    yield from (error.filename for error in unreadable)


def with_references(videos: Iterable[str], reference: str | None) -> list[Job]:
    """Give each video the reference, or from a folder of references, the one with its name."""
    if reference is None or not os.path.isdir(reference) or sequence_files(Path(reference)):  # noqa: PTH112
        return [Job(video, reference) for video in videos]
    by_name: dict[str, list[str]] = {}
    for candidate in _below(reference):
        by_name.setdefault(bare_name(candidate), []).append(candidate)
    jobs = []
    for video in videos:
        matches = by_name.get(bare_name(video), [])
        if len(matches) > 1:
            raise ValueError(f"the reference of {video} could be {matches[0]} or {matches[1]}")
        jobs.append(Job(video, matches[0] if matches else None))
    return jobs


def read_jobs(table: Path, encoding: str | None = None) -> tuple[list[Job], list[str]]:
    """A table's videos and references, relative to its folder, and notes on reading it.

    Without a header, a line is a video; in a ``.csv`` or after a tab, a reference may follow it.
    """
    text, notes = read_text(table, encoding)
    known = {
        key for role in ("video", "reference") for group in ROLES[role] for key in group.split()
    }
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cells = (cell for line in lines[:30] for cell in re.split(r"[,;\t|]", line))
    if any(column_key(cell) in known for cell in cells):
        text_table = parse_delimited(table, text, known)
        video, reference = (find_role([text_table], role, {}) for role in ("video", "reference"))
        if video is None:
            raise ValueError(f"{table} has no column of videos; name one of them 'video'")
        rows = [[row[video[1]], row[reference[1]] if reference else ""] for row in text_table.rows]
        notes += text_table.notes
    else:
        mark = (
            "\t" if "\t" in text or table.suffix.lower() != ".csv" else ";" if ";" in text else ","
        )
        rows = [
            [*map(str.strip, row), ""]
            for row in csv.reader(lines, delimiter=mark)
            if row[0][:2] != "# "
        ]
    locator, folder = Locator(table.parent), "" if table.parent == Path() else str(table.parent)

    def located(name: str) -> str:
        # For a plain name, of which there may be a million, this is what the locator would give.
        if os.path.normpath(name) == name and os.path.isfile(path := os.path.join(folder, name)):  # noqa: PTH113, PTH118
            return path
        try:
            return str(locator.find(name))
        except VideoError:
            return str(table.parent / name)

    jobs = [Job(located(row[0]), located(row[1]) if row[1] else None) for row in rows if row[0]]
    if unnamed := len(rows) - len(jobs):
        notes.append(f"{table}: {unnamed} rows name no video, and were skipped")
    if not jobs:
        raise ValueError(f"{table} names no video")
    return jobs, notes
