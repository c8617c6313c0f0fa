"""Results as JSON lines and as CSV. docs/formats.md defines both."""

import csv
import json
import math
from collections.abc import Sequence
from typing import Any, TextIO

from torchvqa._version import __version__
from torchvqa.scoring.result import Result

FORMAT_VERSION = 1

Record = dict[str, Any]


def result_record(result: Result) -> Record:
    return _record(result.path, result.reference, result.settings) | {
        "status": result.status,
        "frames": result.frames,
        "width": result.width,
        "height": result.height,
        "scores": _finite(result.scores),
        "features": {label: _finite(values) for label, values in result.features.items()},
        "warnings": result.warnings,
    }


def error_record(path: str, reference: str | None, settings: Record, error: str) -> Record:
    return _record(path, reference, settings) | {"error": error}


def _record(path: str, reference: str | None, settings: Record) -> Record:
    return {
        "path": path,
        "reference": reference,
        "status": "error",
        "frames": None,
        "width": None,
        "height": None,
        "scores": {},
        "features": {},
        "warnings": [],
        "error": None,
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "settings": settings,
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
    """Writes each record as one row, at once, with a column for each metric."""

    def __init__(self, file: TextIO, labels: Sequence[str]) -> None:
        self._file = file
        before = ("path", "reference", "status", "frames", "width", "height")
        after = ("warnings", "error", "version", "format_version", "settings")
        self._writer = csv.DictWriter(file, [*before, *labels, *after], extrasaction="ignore")
        self._writer.writeheader()

    def write(self, record: Record) -> None:
        cells = record | record["scores"]
        cells |= {
            "warnings": " | ".join(cells["warnings"]),
            "settings": json.dumps(cells["settings"]),
        }
        self._writer.writerow({key: spreadsheet_text(value) for key, value in cells.items()})
        self._file.flush()


def spreadsheet_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that already starts with an apostrophe gets one too, so removing one always undoes this.
    """
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r", "\n", "'")):
        return f"'{value}"
    return value
