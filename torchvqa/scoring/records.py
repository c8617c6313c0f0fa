"""Results as JSON lines and as CSV. docs/formats.md defines both."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from torchvqa._version import __version__
from torchvqa.core.registry import list_metrics, metric_class
from torchvqa.runtime.json_shapes import NULL
from torchvqa.scoring.result import Failure, Result
from torchvqa.scoring.spans import spans_as_text
from torchvqa.scoring.stamps import STAMP_KEYS
from torchvqa.video.reading.streams.file_facts import FileFacts

FORMAT_VERSION = 1
# The key that marks a row which was read from a file, and whose scoring may have missed faults.
UNCHECKED = "unchecked"

MEAN = "mean"  # The path and the status of the row of means.

Record = dict[str, Any]


CSV_BEFORE = ("path", "reference", "status", "frames", "width", "height")
CSV_AFTER = ("warnings", "error", "version", "format_version", "settings", *STAMP_KEYS)
PAIR_FACTS = ("coverage", "dropped_frames", "repeated_frames")
PLACE_KEYS = ("shard", "key", "shard_offset", "shard_videos")
# The columns between the scores and `CSV_AFTER`, with their types. Only a run with a reference has
# `PAIR_FACTS`, and only one with shards has `PLACE_KEYS`.
FACTS: dict[str, type] = {
    "bitrate": float,
    "faults": list,
    **dict(zip(PAIR_FACTS, (float, int, int), strict=True)),
    **dict(zip(FileFacts._fields, (float, float, str, str, int, bool, int, bool), strict=True)),
    **dict(zip(PLACE_KEYS, (str, str, int, int), strict=True)),
}
# The keys that only the row of a shot has. The last four are also those of its entry in "shots".
SHOT_KEYS = ("shot", "shot_count", "start", "end", "first_frame", "last_frame")
NOT_SCORES = ("damage", "spans", "shots", *FACTS, *SHOT_KEYS)
FRAME_COLUMNS = ("path", "reference", "metric", "frame", "measurement", "value")

_SUFFIXES = ("y", "cb", "cr", "ci_p95_lo", "ci_p95_hi")  # Of the features that have columns.
_NUMBERS = (
    "frames",
    "width",
    "height",
    "file_size",
    *(k for k in FACTS if FACTS[k] in (int, float)),
)
_TEXT, _COUNT, _NUMBER = (str, NULL), (int, NULL), (float, NULL)
# What a reader may rely on, as `misfit` takes it.
RECORD_SHAPE = {
    "reference": _TEXT,
    "status": str,
    "error?": _TEXT,
    "damage?": _TEXT,
    "frames?": _COUNT,
    "width?": _COUNT,
    "height?": _COUNT,
    **{f"{key}?": [str] if kind is list else (kind, NULL) for key, kind in FACTS.items()},
    "file_size?": _COUNT,
    "scores": {str: _NUMBER},
    "pooled?": {str: _NUMBER},
    "features?": {str: {str: _NUMBER}},
    "per_frame?": {str: {str: [_NUMBER]}},
    "spans?": [{"kind": str, "start": float, "end": float}],
    "shots?": [{"kind": str, "start": float, "end": float}],
    **{f"{key}?": _NUMBER if key in ("start", "end") else _COUNT for key in SHOT_KEYS},
    "slips?": [{"kind": str, "count": int, "frame": int}],
    "warnings": [str],
    "settings": {"metrics?": {str: {"name": str}}, "reading?": dict},
}


def outcome_record(
    outcome: Result | Failure, *, per_frame: bool = False, pools: Sequence[str] = ()
) -> Record:
    """One for each video. If its shots were scored, it holds their records, for `rows_of`."""
    if not isinstance(outcome, Result):
        return _record(outcome) | {"error": outcome.error}
    shots = [
        result_record(part, per_frame=per_frame, pools=pools)
        | {"shot": index, "shot_count": len(outcome.per_shot)}
        | {key: part.shots[0][key] for key in SHOT_KEYS[2:]}
        for index, part in enumerate(outcome.per_shot)
    ]
    return {"rows": shots} if shots else result_record(outcome, per_frame=per_frame, pools=pools)


def mean_record(settings: Record) -> Record:
    """An empty row of means. It is no video's, so every reader of results passes over it."""
    return _record(Failure(MEAN, None, "", settings)) | {"status": MEAN}


def rows_of(record: Record) -> list[Record]:
    return list(record.get("rows", [record]))


def row_name(record: Record) -> str:
    """The video, and for the row of a shot, its time."""
    if record.get("shot") is None:
        return str(record["path"])
    return f"{record['path']} ({record['start']:.10g}-{record['end']:.10g} s)"


def result_record(result: Result, *, per_frame: bool = False, pools: Sequence[str] = ()) -> Record:
    record: Record = _record(result) | {
        "status": result.status,
        "frames": result.frames,
        "width": result.width,
        "height": result.height,
        "scores": _finite(result.scores),
        "features": {label: _finite(values) for label, values in result.features.items()},
        "damage": result.damage,
        "spans": result.spans,
        "shots": result.shots,
        "pooled": _finite(
            {f"{label}_{how}": v for how in pools for label, v in result.pooled(how).items()}
        ),
        "dropped_frames": result.dropped_frames,
        "repeated_frames": result.repeated_frames,
        "slips": result.slips,
        "bitrate": result.bitrate and round(result.bitrate),
        "faults": result.faults,
        "coverage": result.coverage,
        "compared_size": result.compared_size and list(result.compared_size),
        **{key: getattr(result, key) for key in FileFacts._fields},
        "warnings": result.warnings,
        **result.stamps,
    }
    if per_frame:
        record["per_frame"] = {
            label: {"frame": result.frame_numbers[label].tolist()}
            | {
                name: [float(f"{v:.7g}") if math.isfinite(v) else None for v in row.tolist()]
                for name, row in ({"score": result.curves[label]} | rows).items()
            }
            for label, rows in result.per_frame.items()
        }
        for label, times in result.frame_times.items():
            record["per_frame"][label].setdefault("time", times.round(decimals=3).tolist())
        for label, numbers in result.reference_frames.items():
            record["per_frame"][label]["reference_frame"] = numbers.tolist()
    return record


def column_values(record: Record) -> dict[str, float | None]:
    """A record's scores, the features that have columns, and its pooled values, by column."""
    named = record["settings"].get("metrics", {})
    planes = {
        f"{label}_{plane}": features[key]
        for label, features in record.get("features", {}).items()
        for plane in _SUFFIXES
        if label in named and (key := f"{named[label]['name']}_{plane}") in features
    }
    details = {
        f"{label}_{name}": features[name]
        for label, features in record.get("features", {}).items()
        for name in _details_of(named.get(label, {}).get("name"))
        if name in features
    }
    return {**planes, **details, **record.get("pooled", {}), **record["scores"]}


def _details_of(name: str | None) -> tuple[str, ...]:
    return metric_class(name).report_spec._details if name and name in list_metrics() else ()


def numbers_of(record: Record) -> dict[str, float | None]:
    """All of a record's single numbers: its columns, and each feature as ``metric.feature``."""
    facts = {key: record[key] for key in _NUMBERS if record.get(key) is not None}
    features = {
        f"{label}.{name}": value
        for label, values in record.get("features", {}).items()
        for name, value in values.items()
    }
    return facts | features | column_values(record)


def own_keys() -> list[str]:
    """Every name that a row has for itself, in any format."""
    return [*_record(Failure("", None, "", {})), *SHOT_KEYS, "per_frame"]


def _record(outcome: Result | Failure) -> Record:
    return {
        "path": outcome.path,
        "reference": outcome.reference,
        "status": "error",
        "frames": None,
        "width": None,
        "height": None,
        "scores": {},
        "features": {},
        "damage": None,
        "spans": [],
        "shots": [],
        "pooled": {},
        "dropped_frames": None,
        "repeated_frames": None,
        "slips": [],
        "bitrate": None,
        "faults": [],
        "coverage": None,
        "compared_size": None,
        **dict.fromkeys(FileFacts._fields),
        **dict(zip(PLACE_KEYS, (outcome.shard, outcome.key, *outcome._in_shard), strict=True)),
        "columns": {},
        "warnings": [],
        "error": None,
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "settings": outcome.settings,
        **dict.fromkeys(STAMP_KEYS),
    }


def _finite(values: dict[str, float]) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


class JsonLinesWriter:
    """Writes each record as one line of strict JSON, at once."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, record: Record) -> None:
        self._file.write(json.dumps(record, allow_nan=False) + "\n")
        self._file.flush()


class CsvWriter:
    """Writes each record as one row, at once, with these columns of scores, damage and spans."""

    def __init__(self, file: TextIO, labels: Sequence[str], *, header: bool = True) -> None:
        self._file = file
        self._writer = csv.DictWriter(file, [*CSV_BEFORE, *labels, *CSV_AFTER])
        if header:
            self._writer.writerow({key: csv_cell(key) for key in self._writer.fieldnames})

    def write(self, record: Record) -> None:
        cells: Record = record | record.get("columns", {}) | {"faults": " ".join(record["faults"])}
        cells |= column_values(record)
        cells |= {
            "warnings": " | ".join(cells["warnings"]),
            "spans": spans_as_text(cells.get("spans", [])),
            "shots": spans_as_text(cells.get("shots", [])),
            "settings": json.dumps(cells["settings"]),
        }
        self._writer.writerow({key: csv_cell(cells.get(key)) for key in self._writer.fieldnames})
        self._file.flush()


class FrameWriter:
    """Writes a CSV row for each per-frame value."""

    def __init__(self, file: TextIO, *, header: bool = True) -> None:
        self._file, self._writer = file, csv.writer(file)
        if header:
            self._writer.writerow(FRAME_COLUMNS)

    def passing(self, records: Iterable[Record]) -> Iterator[Record]:
        """Hand each record on once its values are written, so no row is ahead of its frames."""
        for record in records:
            for label, columns in record.get("per_frame", {}).items():
                names = [
                    spreadsheet_text(name) for name in (record["path"], record["reference"], label)
                ]
                self._writer.writerows(
                    (*names, frame, measurement, values[row])
                    for row, frame in enumerate(columns["frame"])
                    for measurement, values in columns.items()
                    if measurement != "frame"
                )
            self._file.flush()
            yield record


def csv_cell(value: object) -> object:
    return spreadsheet_text(json.dumps(value) if isinstance(value, bool | list | dict) else value)


def spreadsheet_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that already starts with an apostrophe gets one too, so removing one always undoes this.
    """
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r", "\n", "'")):
        return f"'{value}"
    return value
