"""Reading a result file again, to go on where a run stopped or to report on it."""

import csv
import io
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from torchvqa.files import staged
from torchvqa.runtime.json_shapes import misfit
from torchvqa.scoring.records import (
    CSV_AFTER,
    CSV_BEFORE,
    FACTS,
    FORMAT_VERSION,
    FRAME_COLUMNS,
    NOT_SCORES,
    RECORD_SHAPE,
    SHOT_KEYS,
    Record,
    spreadsheet_text,
)
from torchvqa.scoring.spans import spans_from_text
from torchvqa.scoring.stamps import STAMP_KEYS, have_changed, stamps_of
from torchvqa.tables.jobs import Job

# Each brings a row of an earlier release up to date.
upgrades: list[Callable[[Record], Record]] = []


@dataclass(frozen=True)
class ResultFile:
    """The whole rows of a JSON lines or CSV result file. A last one that was cut short is left out.

    Attributes:
        header: A CSV's first line, as it was written.
        labels: A CSV's columns between `CSV_BEFORE` and `CSV_AFTER`.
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
        (columns, header), *rows = list(_csv_rows(path, text)) or [([""], "")]
        lacks_stamps = columns[-1] == "settings"
        after = CSV_AFTER[: -len(STAMP_KEYS)] if lacks_stamps else CSV_AFTER
        labels = columns[len(CSV_BEFORE) : -len(after)]
        if columns != [*CSV_BEFORE, *labels, *after]:
            raise ValueError(f"{path} is not a result file of torchvqa score")
        records = []
        for position, (cells, line) in enumerate(rows, start=1):
            # Stamps end a row, and one that was cut short there would still parse.
            if position == len(rows) and not lacks_stamps and not _ends_whole(cells, line):
                break
            try:
                record = _from_cells(dict(zip(columns, cells, strict=True)), labels)
            except (ValueError, TypeError, RecursionError) as error:
                if position < len(rows) or line.endswith("\r\n"):
                    raise ValueError(f"{path}: row {position} is not a result") from error
            else:
                records.append((_checked(path, record), line.rstrip("\r\n") + "\r\n"))
        return cls(header, labels, records)

    def metric_settings(self) -> list[Record]:
        """Those of each metric in the last row. A CSV that has no row still names its metrics."""
        if self.rows:
            return list(self.rows[-1][0]["settings"].get("metrics", {}).values())
        return [{"name": label} for label in self.labels or () if label not in NOT_SCORES]


class Resumed(NamedTuple):
    """The jobs left, the records of the finished ones, and how many files have changed since."""

    left: list[Job]
    finished: list[Record]
    changed: int


def resume(
    path: Path,
    jobs: list[Job],
    settings: Record,
    *,
    uses_reference: bool,
    is_enough: Callable[[Record], bool],
    labels: Sequence[str] | None = None,
) -> Resumed:
    """Make a result file ready to be added to.

    The row of a failed or a changed file is dropped, as its job runs again. Rows of other files or
    settings stay.

    Args:
        is_enough: Whether a row has all that this run asks for. If not, its job runs again too.
        labels: The columns of the rows that will be added to a CSV, as in `ResultFile`.
    """
    file, wanted = ResultFile.read(path), _comparable(settings)
    keys = [_key(*job, uses_reference) for job in jobs]
    known, changed = dict(zip(keys, jobs, strict=True)), set()
    owners: dict[int, tuple[str, ...] | None] = {}  # By place, for the rows of this run's jobs.
    found: dict[tuple[str, ...], dict[int | None, Record]] = defaultdict(dict)
    for index, (record, _) in enumerate(file.rows):
        key = _key(record["path"], record["reference"], uses_reference)
        if key in known and _comparable(record["settings"]) == wanted:
            owners[index] = None
            if record["status"] == "error" or not is_enough(record):
                continue
            if have_changed(record, stamps_of(*known[key])):
                changed.add(key)
                continue
            owners[index], found[key][record.get("shot")] = key, record
    # A run may have stopped between the rows of one video's shots.
    finished = {
        key: rows
        for key, rows in found.items()
        if all(len(rows) == (record.get("shot_count") or 1) for record in rows.values())
    }
    kept = [row for i, row in enumerate(file.rows) if i not in owners or owners[i] in finished]
    left = [job for job, key in zip(jobs, keys, strict=True) if key not in finished]
    text = file.header + "".join(text for _, text in kept)
    if left and labels and file.header:
        text = _widened(file.header, kept, [*CSV_BEFORE, *labels, *CSV_AFTER]) or text
    _rewrite(path, text)
    records = [record for rows in finished.values() for record in rows.values()]
    return Resumed(left, records, len(changed - finished.keys()))


def _widened(header: str, rows: list[tuple[Record, str]], columns: list[str]) -> str | None:
    """A CSV of an earlier release with all of today's columns; None if it has them."""
    if (earlier := next(csv.reader([header]))) == columns:
        return None
    text = io.StringIO(newline="")
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    for record, line in rows:
        cells = dict(zip(earlier, next(csv.reader(io.StringIO(line, newline=""))), strict=True))
        writer.writerow({"faults": spreadsheet_text(" ".join(record["faults"]))} | cells)
    return text.getvalue()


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
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError) as error:
            if number < len(lines) or not '{"path"'.startswith(line[:7]):
                cause = getattr(error, "msg", "it holds too long a number or too deep a list")
                raise ValueError(f"{path}, line {number}: not a result: {cause}") from error
        else:
            yield _checked(path, record), line + "\n"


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


def _ends_whole(cells: list[str], line: str) -> bool:
    return line.endswith("\n") or cells[-1].endswith("Z") or cells[-2:] == ["", ""]


def _from_cells(cells: dict[str, str], labels: list[str]) -> Record:
    record: dict[str, Any] = {
        key: _unguarded(cells.get(key, "")) or None for key in (*CSV_BEFORE, *CSV_AFTER)
    }
    for key in ("frames", "width", "height", "format_version", "file_size", "reference_size"):
        record[key] = record[key] and int(record[key])
    settings = json.loads(cells["settings"])
    named = settings.get("metrics", labels) if isinstance(settings, dict) else labels
    is_score = {k: k not in NOT_SCORES or (named != labels and k in named) for k in labels}
    scores = {k: float(cells[k]) if cells[k] else None for k in labels if is_score[k]}
    facts = {k: cells[k] if is_score.get(k) is False else "" for k in FACTS}
    others = {label: scores.pop(label) for label in list(scores) if label not in named}
    return record | {
        "scores": {} if record["status"] == "error" else scores,
        "pooled": {} if record["status"] == "error" else others,
        "spans": spans_from_text(cells.get("spans", "")),
        "shots": spans_from_text(cells.get("shots", "")),
        **{
            key: (float if key in ("start", "end") else int)(cells[key])
            for key in SHOT_KEYS
            if is_score.get(key) is False and cells[key]
        },
        "damage": cells.get("damage") or None,
        "faults": _unguarded(facts.pop("faults")).split(),
        **{
            k: (int if k.endswith("_frames") else float)(v) if v else None for k, v in facts.items()
        },
        "warnings": record["warnings"].split(" | ") if record["warnings"] else [],
        "settings": settings,
    }


def _unguarded(cell: str) -> str:
    return cell.removeprefix("'")


def _checked(path: Path, record: Any) -> Record:
    if misfit(record, {"path": str, "format_version": int}) is not None:
        raise ValueError(f"{path} is not a result file of torchvqa score")
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(f"{path} was written by a later torchvqa; upgrade to read it")
    if place := misfit(record, RECORD_SHAPE):
        raise ValueError(
            f"{path}: in the result of {record['path']}, {place} is missing or of the wrong type"
        )
    return reduce(lambda row, upgrade: upgrade(row), upgrades, {"faults": []} | record)
