"""An evaluation as flat records. docs/formats.md defines them."""

import csv
import math
from dataclasses import asdict, fields
from typing import TextIO

from torchvqa._version import __version__
from torchvqa.evaluation.comparison import Evaluation, Outcome
from torchvqa.evaluation.significance import is_better, p_values
from torchvqa.evaluation.statistics import Agreement
from torchvqa.scoring.records import JsonLinesWriter, Record, csv_cell

FORMAT_VERSION = 1
STATISTICS = tuple(field.name for field in fields(Agreement))
_OF_ERRORS = (
    *(f"outlier_ratio{end}" for end in ("", "_low", "_high")),
    *("rmse_star", "better_than", "p_values"),
)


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
        records[-1] |= _of_errors(outcome, evaluation.outcomes)
        if len(outcome.by_distortion) > 1:
            for kind, (rows, result) in outcome.by_distortion.items():
                part = {"distortion": kind, "rows": rows}
                records.append(whole | part | _numbers(result, None, None) | run)
                records[-1] |= dict.fromkeys(_OF_ERRORS)
    return records


def _of_errors(outcome: Outcome, outcomes: list[Outcome]) -> Record:
    if (own := outcome.errors) is None:
        return dict.fromkeys(_OF_ERRORS)
    others = {each.name: each.errors for each in outcomes if each is not outcome and each.errors}
    numbers = own.outlier_ratio, *own.outlier_interval, own.rmse_star
    beaten = [name for name, errors in others.items() if is_better(own, errors)]
    tests = {
        name: {key: _finite(p) for key, p in p_values(own, errors).items()}
        for name, errors in others.items()
    }
    return dict(zip(_OF_ERRORS, [*map(_finite, numbers), beaten, tests], strict=True))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _numbers(value: Agreement, low: Agreement | None, high: Agreement | None) -> Record:
    ends = {
        "": asdict(value),
        "_low": asdict(low) if low else {},
        "_high": asdict(high) if high else {},
    }
    return {
        name + suffix: _finite(numbers.get(name, math.nan))
        for name in STATISTICS
        for suffix, numbers in ends.items()
    }


def write_records(records: list[Record], file: TextIO, *, as_csv: bool) -> None:
    if as_csv:
        rows = (map(csv_cell, record.values()) for record in records)
        csv.writer(file).writerows([records[0].keys(), *rows])
        return
    for record in records:
        JsonLinesWriter(file).write(record)
