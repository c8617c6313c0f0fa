"""A Parquet result file, which nothing can be appended to, and the journal that makes up for that.

A run adds each row to ``FILE.journal`` at once, as a JSON line. From time to time, and at its end,
it writes the file anew with those rows. The file's metadata names its journal, and says how many
of that one's bytes it has taken in. So no row is lost or doubled, wherever a run is killed.
"""

import json
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from torchvqa.files import open_text, staged
from torchvqa.runtime.iterators import batched
from torchvqa.runtime.json_shapes import misfit
from torchvqa.scoring.parquet.columns import Columns
from torchvqa.scoring.records import JsonLinesWriter, Record
from torchvqa.scoring.result_files import Outline, Row, checked, journal_of, plain_settings
from torchvqa.scoring.stamps import STAMP_KEYS

FORMAT_VERSION = 1

_KEY = b"torchvqa"
_METADATA = {"format_version": int, "columns": {str: [str]}, "journal": str, "taken": int}
_OUTLINED = ("path", "reference", "status", "version", "format_version", "settings", "shard_videos")
_ROWS_A_GROUP, _NEW_ROWS = 16384, 512
_LEAST_SECONDS = 10.0  # Between two writings of the file.
_TIMES_AS_LONG = 50  # As a writing took, if that is more.


class ParquetFile:
    """Reads as a `ResultFile` does. The journal's rows come last."""

    header, labels = "", None

    def __init__(self, path: Path, name: str | None = None, *, is_new: bool = False) -> None:
        self.path, self.name = path, name or str(path)
        self.columns, self._journal, self._taken = Columns(), "", 0
        self._has_table = not is_new and path.stat().st_size > 0
        if not self._has_table:
            return
        with self._naming_faults():
            with pq.ParquetFile(path) as file:
                schema, metadata = file.schema_arrow, file.metadata.metadata or {}
            stated = json.loads(metadata.get(_KEY, "{}"))
            version = stated.get("format_version", FORMAT_VERSION)
            is_later = version > FORMAT_VERSION
        if is_later:
            raise ValueError(f"{self.name} was written by a later torchvqa; upgrade to read it")
        is_ours = {"path", "status", "settings", "format_version"} <= set(schema.names)
        if not is_ours or (stated and misfit(stated, _METADATA) is not None):
            raise ValueError(f"{self.name} is not a result file of torchvqa score")
        self.columns = Columns.of_schema(schema, stated.get("columns", {}))
        self._journal, self._taken = stated.get("journal", ""), stated.get("taken", 0)

    def __iter__(self) -> Iterator[Row]:
        for batch in self._batches():
            names = (*_OUTLINED, *STAMP_KEYS)
            cells = [
                batch[k].to_pylist() if k in self.columns else [None] * len(batch) for k in names
            ]
            for index, (path, reference, *rest) in enumerate(zip(*cells, strict=True)):
                settings = plain_settings(*rest[:4]) if path and rest[4] is None else None
                stamps = tuple("" if each is None else str(each) for each in rest[5:])
                outline = None if settings is None else Outline(path, reference, settings, stamps)
                yield Row("", outline, partial(self._record_at, batch, index))
        for _, record in self._journalled():
            yield Row("", None, record.copy)

    def records(self) -> Iterator[Record]:
        for batch in self._batches():
            yield from map(self._record, batch.to_pylist())
        yield from (record for _, record in self._journalled())

    def rewrite(self, dropped: Collection[int] = (), journal: str | None = None) -> None:
        """With the journal's rows, and with any columns that were added.

        Args:
            journal: The name of a new one, which the file has then taken in nothing of.
        """
        schema, taken, numbers = self.columns.schema, self._taken, count()
        with (
            staged(self.path.resolve()) as temporary,
            pq.ParquetWriter(temporary, schema, compression="zstd") as writer,
        ):
            for batch in self._batches():
                present = dict(zip(batch.schema.names, batch.columns, strict=True))
                arrays = [present.get(f.name, pa.nulls(len(batch), f.type)) for f in schema]
                kept = [next(numbers) not in dropped for _ in range(len(batch))]
                writer.write_table(pa.Table.from_arrays(arrays, schema=schema).filter(kept))
            for group in batched(self._journalled(), _NEW_ROWS):
                records = [record for _, record in group if next(numbers) not in dropped]
                writer.write_table(self.columns.table(records))
                taken = group[-1][0]
            place = {"journal": journal or self._journal, "taken": 0 if journal else taken}
            stated = {
                "format_version": FORMAT_VERSION,
                "columns": self.columns.described(),
                **place,
            }
            writer.add_key_value_metadata({_KEY: json.dumps(stated)})
        self._journal, self._taken = journal or self._journal, 0 if journal else taken
        self._has_table = True

    def _batches(self) -> Iterator[pa.RecordBatch]:
        if self._has_table:
            with self._naming_faults(), pq.ParquetFile(self.path, pre_buffer=False) as file:
                if file.num_row_groups:
                    yield from file.iter_batches(_ROWS_A_GROUP, use_threads=False)

    def _journalled(self) -> Iterator[tuple[int, Record]]:
        """Each whole row that the file lacks, with where it ends."""
        if not (self._journal and (journal := journal_of(self.path)).is_file()):
            return
        with journal.open("rb") as file:
            if file.readline() != _first_line(self._journal).encode():
                return
            end = file.seek(max(self._taken, file.tell()))
            for line in (line for line in file if line.endswith(b"\n")):
                with self._naming_faults():
                    record, end = json.loads(line), end + len(line)
                yield end, checked(self.name, record)

    def _record_at(self, batch: pa.RecordBatch, index: int) -> Record:
        return self._record(batch.slice(index, 1).to_pylist()[0])

    def _record(self, row: Record) -> Record:
        with self._naming_faults():
            record = self.columns.record(row)
        return checked(self.name, record)

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            RecursionError,
            OSError,
        ) as error:
            if getattr(error, "errno", None):
                raise
            raise ValueError(f"{self.name} is damaged, or is not a result file") from error


class ParquetWriter:
    """Close it, and the file has every row.

    Args:
        on_rewrite: Called when the file has been written anew before that.
    """

    def __init__(self, file: ParquetFile, on_rewrite: Callable[[], None] = lambda: None) -> None:
        self._file, self._on_rewrite = file, on_rewrite
        self._rewrite(name := uuid.uuid4().hex)
        self._journal = open_text(journal_of(file.path), "w")
        self._journal.write(_first_line(name))
        self._journal.flush()
        self._lines = JsonLinesWriter(self._journal)

    def write(self, record: Record) -> None:
        self._lines.write(record)
        if time.monotonic() > self._due:
            self._rewrite()
            self._on_rewrite()

    def close(self) -> None:
        self._journal.close()
        self._rewrite()
        journal_of(self._file.path).unlink()

    def _rewrite(self, journal: str | None = None) -> None:
        start = time.monotonic()
        self._file.rewrite(journal=journal)
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, _TIMES_AS_LONG * (now - start))


def _first_line(journal: str) -> str:
    return json.dumps({"journal": journal}) + "\n"
