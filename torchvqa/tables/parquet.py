"""Reading a Parquet table, and carrying its values through JSON."""

import base64
import datetime as dt
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from torchvqa.errors import FetchError, needs_extra
from torchvqa.storage.locations import Place
from torchvqa.tables.text_table import TextTable


def is_parquet(path: Place) -> bool:
    """A pipe is not looked into."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(5) == b"PAR1\x15" or path.suffix.lower() == ".parquet"


def column_names(path: Place) -> list[str]:
    with _opened(path) as file:
        return list(file.schema_arrow.names)


def read_columns(path: Place, names: Sequence[str] | None = None) -> Any:
    """As an Arrow table. The other columns are not fetched."""
    with _opened(path) as file:
        return file.read(names and list(dict.fromkeys(names)), use_threads=False)


def read_parquet(path: Place) -> TextTable:
    """Its columns of single values."""
    table = read_columns(path)
    import pyarrow as pa

    plain = [f.name for f in table.schema if not (f.type.num_fields or pa.types.is_binary(f.type))]
    rows = [list(row) for row in zip(*(texts(table[name]) for name in plain), strict=True)]
    if not rows:
        raise ValueError(f"{path} has no rows")
    return TextTable(path, plain, rows, [f"row {i + 1}" for i in range(len(rows))], ".")


def texts(column: Any) -> list[str]:
    return ["" if value is None else str(value) for value in column.to_pylist()]


def as_json(value: Any) -> Any:
    """Times in ISO 8601, lengths of time in seconds, and bytes in base64."""
    if isinstance(value, dict):
        return {key: as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return value if value is None or isinstance(value, int | str) else str(value)


def from_json(value: Any, kind: Any) -> Any:
    """The value of this Arrow type that `as_json` was given."""
    from pyarrow import types

    if value is None or isinstance(value, int):
        return value
    if types.is_struct(kind):
        return {field.name: from_json(value[field.name], field.type) for field in kind}
    if types.is_map(kind):
        return [(from_json(k, kind.key_type), from_json(v, kind.item_type)) for k, v in value]
    if isinstance(value, list):
        return [from_json(each, kind.value_type) for each in value]
    for fits, parse in (
        (types.is_timestamp(kind), dt.datetime.fromisoformat),
        (types.is_date(kind), dt.date.fromisoformat),
        (types.is_time(kind), dt.time.fromisoformat),
        (types.is_duration(kind), lambda seconds: dt.timedelta(seconds=seconds)),
        (types.is_decimal(kind), Decimal),
        ("binary" in str(kind), base64.b64decode),
    ):
        if fits:
            return parse(value)
    return value


def storable(kind: Any) -> Any:
    """The type in which a column is carried: that of its values, or text for an unknown one."""
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return kind.value_type
    if isinstance(kind, pa.BaseExtensionType):
        return kind.storage_type if kind.storage_type.num_fields else pa.string()
    return kind


@contextmanager
def _opened(path: Place) -> Iterator[Any]:
    with needs_extra("parquet", "a Parquet file"):
        import pyarrow as pa
        import pyarrow.parquet as pq
    with path.open("rb") as content:
        try:
            yield pq.ParquetFile(content, pre_buffer=False)
        except FetchError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{path} is not a Parquet file, or is damaged: {error}") from error
