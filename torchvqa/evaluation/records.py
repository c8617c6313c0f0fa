"""An evaluation as flat records. docs/formats.md defines them."""

import csv
import math
from dataclasses import asdict, fields
from typing import TextIO

from torchvqa._version import __version__
from torchvqa.evaluation.comparison import Evaluation
from torchvqa.evaluation.statistics import Agreement
from torchvqa.scoring.records import JsonLinesWriter, Record, spreadsheet_text

FORMAT_VERSION = 1
STATISTICS = tuple(field.name for field in fields(Agreement))


def evaluation_records(evaluation: Evaluation) -> list[Record]:
    """One record for each candidate, followed by one for each distortion if there are several."""
    run = {
        "left_out": len(evaluation.left_out),
        "protocol": evaluation.protocol,
        "splits": evaluation.splits,
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }
    records = []
    for outcome in evaluation.outcomes:
        whole = {"name": outcome.name, "distortion": None, "rows": len(evaluation.rows)}
        records.append(whole | _numbers(outcome.overall, *outcome.interval) | run)
        if len(outcome.by_distortion) > 1:
            for kind, (rows, result) in outcome.by_distortion.items():
                part = {"distortion": kind, "rows": rows}
                records.append(whole | part | _numbers(result, None, None) | run)
    return records


def _numbers(value: Agreement, low: Agreement | None, high: Agreement | None) -> Record:
    ends = {
        "": asdict(value),
        "_low": asdict(low) if low else {},
        "_high": asdict(high) if high else {},
    }
    return {
        name + suffix: numbers[name] if math.isfinite(numbers.get(name, math.nan)) else None
        for name in STATISTICS
        for suffix, numbers in ends.items()
    }


def write_records(records: list[Record], file: TextIO, *, as_csv: bool) -> None:
    if as_csv:
        rows = (map(spreadsheet_text, record.values()) for record in records)
        csv.writer(file).writerows([records[0].keys(), *rows])
        return
    for record in records:
        JsonLinesWriter(file).write(record)
