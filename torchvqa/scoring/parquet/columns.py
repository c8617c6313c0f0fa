"""Records as rows of typed columns, and back. docs/formats.md defines the columns."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import pyarrow as pa

from torchvqa.scoring.plan import Plan
from torchvqa.scoring.records import SHOT_KEYS, Record, outcome_record
from torchvqa.scoring.result import Failure
from torchvqa.tables.parquet import from_json

_TEXT, _COUNT, _NUMBER = pa.string(), pa.int64(), pa.float64()
_STRETCH = [("kind", _TEXT), ("start", _NUMBER), ("end", _NUMBER)]
_STRETCH += [("first_frame", _COUNT), ("last_frame", _COUNT)]
_SLIP = [("kind", _TEXT), ("frame", _COUNT), ("count", _COUNT), ("time", _NUMBER)]
_BEFORE = {
    **dict.fromkeys(("path", "reference", "shard", "key", "status"), _TEXT),
    **dict.fromkeys(("frames", "width", "height"), _COUNT),
    **dict.fromkeys(("duration", "fps"), _NUMBER),
    **dict.fromkeys(("codec", "pix_fmt"), _TEXT),
    "bit_depth": _COUNT,
    "hdr": pa.bool_(),
    "rotation": _COUNT,
    "has_audio": pa.bool_(),
    "bitrate": _COUNT,
    "faults": pa.list_(_TEXT),
}
_OF_SHOTS = {key: _NUMBER if key in ("start", "end") else _COUNT for key in SHOT_KEYS}
_AFTER = {
    "damage": _TEXT,
    "spans": pa.list_(pa.struct([("metric", _TEXT), *_STRETCH])),
    "shots": pa.list_(pa.struct(_STRETCH)),
    "coverage": _NUMBER,
    "compared_size": pa.list_(_COUNT),
    **dict.fromkeys(("dropped_frames", "repeated_frames"), _COUNT),
    "slips": pa.list_(pa.struct(_SLIP)),
    "warnings": pa.list_(_TEXT),
    **dict.fromkeys(("error", "version"), _TEXT),
    "format_version": _COUNT,
    "settings": _TEXT,
    **dict.fromkeys(("shard_offset", "shard_videos", "file_size"), _COUNT),
    "file_modified": _TEXT,
    "reference_size": _COUNT,
    "reference_modified": _TEXT,
}
_BLANK = outcome_record(Failure("", None, "", {}))


class Column(NamedTuple):
    """``keys`` lead to its value in a record, as ``("scores", "psnr")`` does."""

    keys: tuple[str, ...]
    kind: pa.DataType


class Columns(dict[str, Column]):
    """By name, in their order."""

    @classmethod
    def of_run(
        cls, plan: Plan, pools: Sequence[str] = (), kept: Mapping[str, pa.DataType] | None = None
    ) -> Self:
        """``kept`` has the types of the user's own columns."""
        numbers: list[tuple[str, tuple[str, ...]]]
        numbers = [(label, ("scores", label)) for label in plan.metrics]
        numbers += [(f"{k}_{how}", ("pooled", f"{k}_{how}")) for k in plan.metrics for how in pools]
        numbers += [
            (f"{label}_{name.removeprefix(metric.name + '_')}", ("features", label, name))
            for label, metric in plan.metrics.items()
            for name in metric.feature_names
            if name not in metric.report_spec.hidden
        ]
        found = cls(_plain(_BEFORE | (_OF_SHOTS if plan.per_shot else {})))
        found.extend((name, Column(("columns", name), kind)) for name, kind in (kept or {}).items())
        found.extend((name, Column(keys, _NUMBER)) for name, keys in numbers)
        return cls(found | _plain(_AFTER))

    @classmethod
    def of_schema(cls, schema: pa.Schema, keys: Mapping[str, Sequence[str]]) -> Self:
        """``keys`` are as `described` gave them. A file that was written again has none."""
        own = _BEFORE | _OF_SHOTS | _AFTER
        return cls(
            (
                name,
                Column(tuple(keys.get(name, [name] if name in own else ["columns", name])), kind),
            )
            for name, kind in zip(schema.names, schema.types, strict=True)
        )

    def extend(self, columns: Iterable[tuple[str, Column]]) -> None:
        """Add those that it lacks. A name that is taken gets an underscore at its end."""
        present = {column.keys: column.kind for column in self.values()}
        taken = {name.lower() for name in (*self, *_BEFORE, *_OF_SHOTS, *_AFTER)}
        for name, column in columns:
            if column.keys not in present:
                while name.lower() in taken and len(column.keys) > 1:
                    name += "_"
                self[name] = column
                taken.add(name.lower())
            elif column.keys[0] == "columns" and present[column.keys] != column.kind:
                raise ValueError(
                    f"its column {name} is of {present[column.keys]}, not {column.kind}"
                )

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, column.kind) for name, column in self.items()])

    def described(self) -> dict[str, list[str]]:
        return {name: [*column.keys] for name, column in self.items() if len(column.keys) > 1}

    def table(self, records: Sequence[Record]) -> pa.Table:
        arrays = []
        for keys, kind in self.values():
            values = [_value(record, keys) for record in records]
            if keys == ("settings",):
                values = [json.dumps(each) for each in values]
            elif keys[0] == "columns":
                values = [from_json(each, kind) for each in values]
            try:
                arrays.append(pa.array(values, kind))
            except UnicodeError:
                arrays.append(pa.array(_escaped(values), kind))
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def record(self, row: Mapping[str, Any]) -> Record:
        """It has the scores and the features of its own metrics alone."""
        record: Record = {
            key: type(v)() if isinstance(v, list | dict) else None for key, v in _BLANK.items()
        }
        record["settings"] = settings = _parsed(row["settings"])
        labels = () if row["status"] == "error" else settings.get("metrics", ())
        for name, (keys, _) in self.items():
            value = row[name]
            if keys[0] == "columns" and name in labels:
                record["scores"][name] = value
            elif len(keys) == 1 and value is not None and name != "settings":
                record[name] = value
            elif keys[0] == "features" and keys[1] in labels:
                record["features"].setdefault(keys[1], {})[keys[2]] = value
            elif (keys[0] == "scores" and keys[1] in labels) or (
                keys[0] == "pooled" and value is not None
            ):
                record[keys[0]][keys[1]] = value
        return record


def _plain(kinds: Mapping[str, pa.DataType]) -> dict[str, Column]:
    return {name: Column((name,), kind) for name, kind in kinds.items()}


def _value(found: Any, keys: tuple[str, ...]) -> Any:
    for key in keys:
        found = found.get(key) if found else None
    return found


def _escaped(value: Any) -> Any:
    """A name that is not valid text, as a CSV has it."""
    if isinstance(value, list):
        return [_escaped(each) for each in value]
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


@lru_cache(maxsize=64)
def _parsed(settings: str) -> Record:
    return dict(json.loads(settings))
