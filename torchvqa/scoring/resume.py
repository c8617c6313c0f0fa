"""Reading a result file again, to go on where a run stopped or to report on it."""

import csv
import io
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchvqa.files import staged
from torchvqa.scoring.records import CSV_AFTER, CSV_BEFORE, FORMAT_VERSION, FRAME_COLUMNS, Record
from torchvqa.scoring.result import Job


@dataclass(frozen=True)
class ResultFile:
    """The whole rows of a JSON lines or CSV result file. A last one that was cut short is left out.

    Attributes:
        header: A CSV's first line, as it was written.
        labels: A CSV's `Plan.columns`.
        rows: Each record, with its text.
    """

    header: str
    labels: list[str] | None
    rows: list[tuple[Record, str]]

    @classmethod
    def read(cls, path: Path) -> "ResultFile":
        text = _read_text(path)
        if '{"path"'.startswith(text[:7]) or text.lstrip().startswith("{"):
            return cls("", None, list(_json_rows(path, text)))
        if ",".join(CSV_BEFORE).startswith(text[:40]) and "\n" not in text:
            return cls("", None, [])
        (columns, header), *rows = _csv_rows(path, text)
        labels = columns[len(CSV_BEFORE) : -len(CSV_AFTER)]
        if columns != [*CSV_BEFORE, *labels, *CSV_AFTER]:
            raise ValueError(f"{path} is not a result file of torchvqa score")
        records = []
        for position, (cells, line) in enumerate(rows, start=1):
            try:
                record = _from_cells(dict(zip(columns, cells, strict=True)), labels)
            except ValueError as error:
                if position < len(rows) or line.endswith("\r\n"):
                    raise ValueError(f"{path}: row {position} is not a result") from error
            else:
                records.append((_checked(path, record), line.rstrip("\r\n") + "\r\n"))
        return cls(header, labels, records)


def resume(
    path: Path, jobs: list[Job], settings: Record, *, uses_reference: bool, wants_frames: bool
) -> tuple[list[Job], list[Record]]:
    """Make a result file ready to be added to. Gives the jobs left, and the finished ones' records.

    A failed row is dropped, as its job runs again. Rows of other files or settings stay.

    Args:
        wants_frames: A JSON row without per-frame values is not finished.
    """
    file, wanted = ResultFile.read(path), _comparable(settings)
    keys = [_key(*job, uses_reference) for job in jobs]
    known, finished, kept = set(keys), {}, []
    for record, text in file.rows:
        key = _key(record["path"], record["reference"], uses_reference)
        if key in known and _comparable(record["settings"]) == wanted:
            if record["status"] == "error" or (wants_frames and "per_frame" not in record):
                continue
            finished[key] = record
        kept.append(text)
    _rewrite(path, file.header + "".join(kept))
    left = [job for job, key in zip(jobs, keys, strict=True) if key not in finished]
    return left, list(finished.values())


def drop_frames_of(path: Path, jobs: list[Job], *, uses_reference: bool) -> None:
    """Take these jobs' rows, and any cut short, out of a CSV of per-frame values."""
    header = ",".join(FRAME_COLUMNS) + "\r\n"
    text = _read_text(path)
    if not (text.startswith(header) or header.startswith(text)):
        raise ValueError(f"{path} is not a file of per-frame values")
    again = {_key(*job, uses_reference) for job in jobs}
    kept = (
        line
        for cells, line in _csv_rows(path, text[len(header) :])
        if line.endswith("\r\n") and len(cells) == len(FRAME_COLUMNS)
        if _key(_unguarded(cells[0]), _unguarded(cells[1]), uses_reference) not in again
    )
    _rewrite(path, header + "".join(kept))


def _read_text(path: Path) -> str:
    return path.read_bytes().decode("utf-8-sig", "surrogateescape")


def _rewrite(path: Path, text: str) -> None:
    data = text.encode("utf-8", "surrogateescape")
    if data != path.read_bytes():
        with staged(path.resolve()) as temporary:
            temporary.write_bytes(data)


def _key(path: str, reference: str | None, uses_reference: bool) -> tuple[str, ...]:
    """A CSV holds a name that is not valid text with escapes, so all are compared in that form."""
    names = (path, reference or "") if uses_reference else (path,)
    return tuple(
        os.path.normpath(name).encode(errors="backslashreplace").decode() for name in names
    )


def _comparable(settings: Record) -> Record:
    """Without what changes no score."""
    plain = json.loads(json.dumps(settings))
    plain["reading"] = {k: v for k, v in plain.get("reading", {}).items() if k != "strict"}
    return {key: value for key, value in plain.items() if key != "device"}


def _json_rows(path: Path, text: str) -> Iterator[tuple[Record, str]]:
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        try:
            if line.strip():
                yield _checked(path, json.loads(line)), line + "\n"
        except json.JSONDecodeError as error:
            if number < len(lines) or not '{"path"'.startswith(line[:7]):
                raise ValueError(f"{path}, line {number}: not a result: {error.msg}") from error


def _csv_rows(path: Path, text: str) -> Iterator[tuple[list[str], str]]:
    """Each row's cells and its text, which may span lines."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.StringIO(text, newline=""):
            taken.append(line)
            yield line

    try:
        for cells in csv.reader(lines()):
            if cells:
                yield cells, "".join(taken)
            taken.clear()
    except csv.Error as error:
        raise ValueError(f"{path} is not a result file of torchvqa score") from error


def _from_cells(cells: dict[str, str], labels: list[str]) -> Record:
    record: dict[str, Any] = {
        key: _unguarded(cells[key]) or None for key in (*CSV_BEFORE, *CSV_AFTER)
    }
    for key in ("frames", "width", "height", "format_version"):
        record[key] = record[key] and int(record[key])
    scores = {
        label: float(cells[label]) if cells[label] else None
        for label in labels
        if label != "damage"
    }
    return record | {
        "scores": {} if record["status"] == "error" else scores,
        "damage": cells.get("damage") or None,
        "warnings": record["warnings"].split(" | ") if record["warnings"] else [],
        "settings": json.loads(cells["settings"]),
    }


def _unguarded(cell: str) -> str:
    return cell.removeprefix("'")


def _checked(path: Path, record: Any) -> Record:
    kinds = {
        "path": str,
        "status": str,
        "scores": dict,
        "warnings": list,
        "settings": dict,
        "format_version": int,
    }
    is_result = isinstance(record, dict) and "reference" in record
    if not is_result or not all(isinstance(record.get(key), kind) for key, kind in kinds.items()):
        raise ValueError(f"{path} is not a result file of torchvqa score")
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(f"{path} was written by a later torchvqa; upgrade to read it")
    return record
