"""The report's table, as columns of plain data that its script sorts and filters."""

from collections.abc import Mapping, Sequence
from typing import Any

from torchvqa.metrics import Metric
from torchvqa.report.overview import findings
from torchvqa.report.scales import Scale
from torchvqa.scoring.records import Record, column_values, row_name
from torchvqa.text import visible

_FACTS = {"seconds": 1, "frames": 0, "height": 0, "kbit/s": 0}  # With their decimals.


def table_data(
    records: Sequence[Record], metrics: Mapping[str, Metric], scales: Mapping[str, Scale]
) -> dict[str, Any]:
    """A text that few rows have is kept by the row's number."""
    rows = [column_values(record) | _facts(record) for record in records]
    names = dict.fromkeys([*scales, *(name for row in rows for name in row if name not in _FACTS)])
    columns = []
    for name in (*names, *_FACTS):
        values = [value and float(f"{value:.7g}") for value in (row.get(name) for row in rows)]
        label = max(
            (each for each in scales if f"{name}_".startswith(f"{each}_")), key=len, default=""
        )
        metric, scale = metrics.get(label), scales.get(label, Scale())
        is_detail = metric and name.removeprefix(f"{label}_") in metric.report_spec._details
        if any(value is not None for value in values):
            columns.append(
                {
                    "name": visible(name),
                    "values": values,
                    "decimals": None if is_detail else _FACTS.get(name, scale.decimals),
                    "rises": bool(is_detail) or metric is None or metric.higher_is_better,
                }
            )
    paths, found = [record["path"] for record in records], [*map(findings, records)]
    shown = [name if name.isprintable() else visible(name) for name in map(row_name, records)]
    return {
        "paths": paths,
        "names": {row: name for row, name in enumerate(shown) if name != paths[row]},
        "references": _sparse([record.get("reference") for record in records]),
        "shots": _sparse([r.get("shot") is not None and (r["start"], r["end"]) for r in records]),
        "columns": columns,
        "faults": _sparse(
            [
                [*map(visible, dict.fromkeys([*r["faults"], *f]))]
                for r, f in zip(records, found, strict=True)
            ]
        ),
        "findings": _sparse(
            [visible(", ".join(text for k, text in f.items() if text != k)) for f in found]
        ),
        "errors": _sparse(
            [r["status"] == "error" and visible(r.get("error") or "error") for r in records]
        ),
        "warnings": _sparse([len(record.get("warnings") or ()) for record in records]),
    }


def _facts(record: Record) -> dict[str, float | None]:
    is_shot, rate = record.get("shot") is not None, record.get("bitrate")
    seconds = record["end"] - record["start"] if is_shot else record.get("duration")
    values = seconds, record.get("frames"), record.get("height"), rate and rate / 1000
    return dict(zip(_FACTS, values, strict=True))


def _sparse(values: list[Any]) -> dict[int, Any]:
    return {row: value for row, value in enumerate(values) if value}
