"""Reading a result file a row at a time, in any format that a release has written."""

import csv
import json
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import lru_cache, partial, reduce
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from torchvqa._version import __version__
from torchvqa.runtime.json_shapes import misfit
from torchvqa.scoring.records import (
    CSV_AFTER,
    CSV_BEFORE,
    FACTS,
    FORMAT_VERSION,
    MEAN,
    NOT_SCORES,
    RECORD_SHAPE,
    SHOT_KEYS,
    Record,
)
from torchvqa.scoring.spans import spans_from_text
from torchvqa.scoring.stamps import STAMP_KEYS
from torchvqa.storage.addresses import is_web
from torchvqa.storage.locations import Place
from torchvqa.storage.mirror import Mirror
from torchvqa.storage.remote import Remote
from torchvqa.tables.parquet import is_parquet

if TYPE_CHECKING:
    from torchvqa.scoring.parquet.files import ParquetFile

# Each brings a row of an earlier release up to date.
upgrades: list[Callable[[Record], Record]] = []

# Both ends of the line of a whole video, as this release writes it.
_TEXT = r'(?:"([^"\\]*(?:\\.[^"\\]*)*)"|null)'
_HEAD = re.compile(rf'{{"path": {_TEXT}, "reference": {_TEXT}, "status": "(?:ok|partial)", ')
_MEAN_LINE = json.dumps({"path": MEAN, "reference": None, "status": MEAN})[:-1]
_LAST_OF_SHARD = re.compile(r'"shard_videos": \d')
_MIDDLE = (
    f', "error": null, "version": "{__version__}", "format_version": {FORMAT_VERSION}, "settings": '
)
_TAIL = re.compile(
    "".join(
        f', "{key}": ' + (_TEXT if "modified" in key else r"(\d{1,19}|null)") for key in STAMP_KEYS
    )
    + "}\n"
)


class Outline(NamedTuple):
    """What says whose row it is, and whether it still holds. ``stamps`` are as a CSV has them."""

    path: str
    reference: str | None
    settings: Record
    stamps: tuple[str, ...]


class Row(NamedTuple):
    """A row's text, with its outline if it is a plain one of this release, which is quick to tell.

    Attributes:
        parse: Gives its record, and raises ``ValueError`` if it is none.
    """

    text: str
    outline: Outline | None
    parse: Callable[[], Record]


class ResultFile:
    """The whole rows of a JSON lines or CSV result file. A last one that was cut short is left out.

    Attributes:
        name: What messages call it.
        header: A CSV's first line, as it was written.
        labels: A CSV's columns between `CSV_BEFORE` and `CSV_AFTER`.
        is_tidy: Whether the last pass gave the very text of the file.
    """

    def __init__(self, path: Path, name: str | None = None) -> None:
        self.path, self.name, self.header, self.is_tidy = path, name or str(path), "", False
        self.labels: list[str] | None = None
        self.columns: list[str] = []
        with opened(path, "") as file:
            start = file.read(4096)
        self._is_json = '{"path"'.startswith(start[:7]) or start.lstrip().startswith("{")
        if self._is_json or (",".join(CSV_BEFORE).startswith(start[:40]) and "\n" not in start):
            return
        with closing(csv_rows(path, self.name)) as rows:
            cells, self.header = next(rows, ([""], ""))
        self.columns = [unguarded(cell) for cell in cells]
        after = CSV_AFTER[: -len(STAMP_KEYS)] if self.columns[-1] == "settings" else CSV_AFTER
        self.labels = self.columns[len(CSV_BEFORE) : -len(after)]
        if self.columns != [*CSV_BEFORE, *self.labels, *after]:
            raise ValueError(f"{self.name} is not a result file of torchvqa score")

    def records(self) -> Iterator[Record]:
        return (row.parse() for row in self)

    def __iter__(self) -> Iterator[Row]:
        size = _size(self.header)
        for row in self._json_rows() if self._is_json else self._csv_rows():
            size += _size(row.text)
            yield row
        self.is_tidy = size == self.path.stat().st_size

    def _json_rows(self) -> Iterator[Row]:
        with opened(self.path, "\n") as file:
            for number, line in enumerate(file, start=1):
                if outline := _json_outline(line):
                    yield Row(line, outline, partial(self._of_line, number, line))
                elif line.strip() and not (_is_cut(line) or line.startswith(_MEAN_LINE)):
                    text = line.removesuffix("\n") + "\n"
                    yield Row(text, None, partial(self._of_line, number, line))

    def _of_line(self, number: int, line: str) -> Record:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it holds too long a number or too deep a list")
            raise ValueError(f"{self.name}, line {number}: not a result: {cause}") from error
        return checked(self.name, record)

    def _csv_rows(self) -> Iterator[Row]:
        if self.labels is None:
            return
        has_stamps = self.columns[-1] != "settings"
        may_be_plain, count = has_stamps and "shot" not in self.labels, len(self.columns)
        last_of = "shard_videos" in self.labels and self.columns.index("shard_videos")
        rows = pairwise(chain(islice(csv_rows(self.path, self.name), 1, None), [None]))
        for position, (row, following) in enumerate(rows, start=1):
            assert row is not None
            cells, line = row
            if cells[:3] == [MEAN, "", MEAN]:
                continue
            if following is None and not line.endswith("\r\n"):
                # Stamps end a row, and one that was cut short there would still parse.
                if has_stamps and not _ends_whole(cells, line):
                    return
                try:
                    _from_cells(dict(zip(self.columns, cells, strict=True)), self.labels)
                except (ValueError, TypeError, RecursionError):
                    return
            is_plain = may_be_plain and len(cells) == count and not (last_of and cells[last_of])
            outline = _csv_outline(cells) if is_plain else None
            yield Row(
                line.rstrip("\r\n") + "\r\n", outline, partial(self._of_cells, position, cells)
            )

    def _of_cells(self, position: int, cells: list[str]) -> Record:
        try:
            record = _from_cells(dict(zip(self.columns, cells, strict=True)), self.labels or [])
        except (ValueError, TypeError, RecursionError) as error:
            raise ValueError(f"{self.name}: row {position} is not a result") from error
        return checked(self.name, record)


def open_results(path: Path, name: str | None = None) -> "ResultFile | ParquetFile":
    """In whichever format it has."""
    if not is_parquet(path):
        return ResultFile(path, name)
    from torchvqa.scoring.parquet.files import ParquetFile

    return ParquetFile(path, name)


def read_results(results: Place) -> list[Record]:
    """All the records of a local or a remote file, with those of a run that is not over."""
    if not isinstance(results, Remote):
        return [*open_results(Path(results)).records()]
    has_journal = results.suffix.lower() == ".parquet" and not is_web(results)
    with Mirror([results, *[journal_of(results)] * has_journal]) as mirror:
        results.stamp()  # It raises if there is no such file.
        mirror.pull()
        return [*open_results(mirror.local(results), results).records()]


def opened(path: Path, newline: str) -> TextIO:
    return path.open(encoding="utf-8-sig", errors="surrogateescape", newline=newline)


def csv_rows(path: Path, name: str) -> Generator[tuple[list[str], str], None, None]:
    """Each row's cells and its text, which may span lines."""
    taken: list[str] = []

    def lines(file: TextIO) -> Iterator[str]:
        for line in file:
            taken.append(line)
            yield line

    csv.field_size_limit(2**31 - 1)  # A long video has many spans.
    try:
        with opened(path, "") as file:
            for cells in csv.reader(lines(file)):
                if cells:
                    yield cells, "".join(taken)
                taken.clear()
    except csv.Error as error:
        raise ValueError(f"{name} is not a result file of torchvqa score") from error


def _size(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode(errors="surrogateescape"))


def _is_cut(line: str) -> bool:
    if line.endswith("\n") or not '{"path"'.startswith(line[:7]):
        return False
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return True
    return False


def _json_outline(line: str) -> Outline | None:
    head, middle, end = _HEAD.match(line), line.rfind(_MIDDLE), line.rfind(', "file_size": ')
    if not (head and 0 < middle < end and (tail := _TAIL.fullmatch(line, end))):
        return None
    path, reference, settings = *head.groups(), _settings(line[middle + len(_MIDDLE) : end])
    if path is None or settings is None or line.find('{"path": ', 1) > 0:
        return None
    if _LAST_OF_SHARD.match(line, max(0, line.rfind('"shard_videos": ', 0, middle))):
        return None
    if "\\" in head[0]:
        try:
            path, reference = (each and json.loads(f'"{each}"') for each in (path, reference))
        except ValueError:
            return None
    stamps = tuple("" if each == "null" else each for each in tail.groups(""))
    return Outline(path, reference, settings, stamps)


def _csv_outline(cells: list[str]) -> Outline | None:
    version, format_version, text, *stamps = cells[-3 - len(STAMP_KEYS) :]
    if (settings := plain_settings(cells[2], version, format_version, text)) is None:
        return None
    return Outline(unguarded(cells[0]), unguarded(cells[1]) or None, settings, tuple(stamps))


def plain_settings(status: object, version: object, form: object, text: object) -> Record | None:
    """None unless the row has scores, and is of this release."""
    is_ours = version == __version__ and str(form) == str(FORMAT_VERSION)
    is_scored = status in ("ok", "partial") and isinstance(text, str)
    return _settings(text) if is_ours and is_scored else None


@lru_cache(maxsize=64)
def _settings(text: str) -> Record | None:
    """The rows of a run share one of these."""
    try:
        settings: Record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return None if misfit(settings, RECORD_SHAPE["settings"]) is not None else settings


def _ends_whole(cells: list[str], line: str) -> bool:
    return line.endswith("\n") or cells[-1].endswith("Z") or cells[-2:] == ["", ""]


def _from_cells(cells: dict[str, str], labels: list[str]) -> Record:
    record: dict[str, Any] = {
        key: unguarded(cells.get(key, "")) or None for key in (*CSV_BEFORE, *CSV_AFTER)
    }
    for key in ("frames", "width", "height", "format_version", "file_size", "reference_size"):
        record[key] = record[key] and int(record[key])
    settings = json.loads(cells["settings"])
    named = settings.get("metrics", labels) if isinstance(settings, dict) else labels
    is_score = {k: k not in NOT_SCORES or (named != labels and k in named) for k in labels}
    # The user's own columns come after ours.
    last = max((i for i, k in enumerate(labels) if k in FACTS and not is_score[k]), default=None)
    kept = [] if last is None else labels[last + 1 :]
    scores = {k: _fact(cells[k], float) for k in labels if is_score[k] and k not in kept}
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
        "faults": unguarded(facts.pop("faults")).split(),
        **{key: _fact(cell, FACTS[key]) for key, cell in facts.items()},
        "columns": {name: unguarded(cells[name]) for name in kept},
        "warnings": record["warnings"].split(" | ") if record["warnings"] else [],
        "settings": settings,
    }


def _fact(cell: str, kind: type) -> Any:
    return None if not cell else cell.lower() == "true" if kind is bool else kind(unguarded(cell))


def journal_of(parquet: Place) -> Any:
    return parquet.with_name(f"{parquet.name}.journal")


def unguarded(cell: str) -> str:
    return cell.removeprefix("'")


def checked(path: str, record: Any) -> Record:
    if misfit(record, {"path": str, "format_version": int}) is not None:
        raise ValueError(f"{path} is not a result file of torchvqa score")
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(f"{path} was written by a later torchvqa; upgrade to read it")
    if place := misfit(record, RECORD_SHAPE):
        raise ValueError(
            f"{path}: in the result of {record['path']}, {place} is missing or of the wrong type"
        )
    return reduce(lambda row, upgrade: upgrade(row), upgrades, {"faults": []} | record)
