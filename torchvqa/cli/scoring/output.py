"""Where the rows of ``torchvqa score`` go: a table, a file, per-frame values, a report."""

import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchvqa.cli import options, terminal
from torchvqa.cli.scoring.gate import Gate
from torchvqa.cli.scoring.means import Means
from torchvqa.cli.scoring.routine_notes import Warnings
from torchvqa.cli.scoring.writers import write_log, write_table, write_typeset
from torchvqa.storage.locations import Place
from torchvqa.storage.outputs import GrowingFiles, growing

if TYPE_CHECKING:
    from torchvqa.scoring.parquet.files import ParquetFile, ParquetWriter
    from torchvqa.scoring.plan import Plan
    from torchvqa.scoring.records import Record
    from torchvqa.scoring.resume.earlier_run import EarlierRun
    from torchvqa.tables.jobs import Job
    from torchvqa.tables.kept_columns import KeptColumns
    from torchvqa.tables.video_lists import Listed


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"
    parquet = "parquet"
    libvmaf = "libvmaf"
    markdown = "markdown"
    latex = "latex"


_ROW_FORMATS = (Format.csv, Format.jsonl, Format.parquet)


@dataclass
class Destination:
    """Writes the rows of a run, and judges them.

    Attributes:
        pools: The names of further summaries of each metric, each with its column.
        records: Every row, earlier ones included, if a report needs them.
        failed: Whether any row so far is an error.
        broke_limit: Whether any row so far, an earlier one included, failed the ``gate``.
    """

    style: Format
    output: Place | None
    overwrite: bool
    resume: bool
    per_frame: bool
    report: Place | None
    pools: Sequence[str] = ()
    gate: Gate = field(default_factory=Gate)
    means: Means | None = None
    worst: Path | None = None
    records: list["Record"] = field(default_factory=list)
    failed: bool = False
    broke_limit: bool = False
    _has_shards: bool = False
    _kept: "KeptColumns | None" = None
    _parquet: "ParquetFile | None" = None

    @property
    def shows_frames(self) -> bool:
        return self.report is not None or self.worst is not None

    @property
    def wants_frames(self) -> bool:
        return self.per_frame or self.shows_frames or self.style is Format.libvmaf

    @property
    def _holds_frames(self) -> bool:
        return self.style in (Format.jsonl, Format.libvmaf)

    @property
    def _frames_file(self) -> Place | None:
        if self.output is None or not self.per_frame or self._holds_frames:
            return None
        return self.output.with_suffix(".frames.csv")

    @cached_property
    def _files(self) -> GrowingFiles:
        files = [self.output, self._frames_file]
        if self.output and self.style is Format.parquet:
            from torchvqa.scoring.result_files import journal_of

            files.insert(1, journal_of(self.output))
        return growing([file for file in files if file])

    @cached_property
    def _earlier(self) -> "EarlierRun | None":
        if not (self.resume and self.output and self._files.existed):
            return None
        from torchvqa.scoring.result_files import open_results
        from torchvqa.scoring.resume.earlier_run import EarlierRun

        return EarlierRun(open_results(self._files.local(self.output), str(self.output)))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Refuse a second run on the same output, before either reads it."""
        with ExitStack() as locks:
            if self.output:
                with terminal.stopping(terminal.MISUSED):
                    locks.enter_context(self._files.locked(resumes=self.resume))
            yield

    def check(self, inputs: list[str | Path | None]) -> None:
        """Stop now if anything could not be written, or would destroy something."""
        can_resume = self.style in _ROW_FORMATS
        if self.resume and (self.output is None or not can_resume or self.overwrite):
            terminal.stop(
                "--resume needs -o with a .csv, .jsonl or .parquet file, and no --overwrite"
            )
        if self.means and self.style in (Format.parquet, Format.libvmaf):
            terminal.stop(f"--format {self.style} has no place for the row of --mean")
        if self.per_frame and not self._holds_frames and self.output is None:
            terminal.stop("--per-frame needs -o, or --format jsonl")
        if self.style is Format.parquet and (self.output is None or _is_device(self.output)):
            terminal.stop("--format parquet needs -o with a file")
        paths = [path for path in (self.output, self._frames_file, self.report) if path]
        if len({path.resolve() if isinstance(path, Path) else path for path in paths}) < len(paths):
            terminal.stop("the results and the report need different files")
        for path in paths:
            advice = ", or --resume to go on with it" * (path == self.output and can_resume)
            # A resumed run renews its own report, but no other page.
            renews = self.resume and (path != self.report or _is_our_report(path))
            is_free = self.overwrite or renews or (path == self.output and not self._files.existed)
            options.check_output(path, overwrite=is_free, inputs=inputs, advice=advice)
        options.check_folder(self.worst, overwrite=self.overwrite or self.resume)

    def lay_out(self, plan: "Plan", jobs: list["Job"], table: "Listed") -> None:
        """Settle the columns."""
        from torchvqa.scoring.records import own_keys
        from torchvqa.storage.shards import Member, Shard
        from torchvqa.tables.kept_columns import KeptColumns, free_names

        present = self._earlier and self._earlier.file.labels
        self._has_shards = "shard_offset" in (present or ()) or any(
            isinstance(job.path, Shard | Member) for job in jobs
        )
        if table.kept:
            if self.style not in _ROW_FORMATS:
                terminal.stop("--keep-columns needs an output of CSV, JSON lines or Parquet")
            names = free_names([*table.kept], own_keys(), plan.metrics)
            columns = dict(zip(names, table.kept.values(), strict=True))
            self._kept = KeptColumns(columns, table.jobs, by_pair=plan.compares)
        if self.style is Format.parquet and self.output:
            self._parquet = self._parquet_file(plan, self.output)

    def _parquet_file(self, plan: "Plan", output: Place) -> "ParquetFile":
        from torchvqa.scoring.parquet.columns import Columns
        from torchvqa.scoring.parquet.files import ParquetFile

        file = self._earlier and self._earlier.file
        if not isinstance(file, ParquetFile):
            file = ParquetFile(self._files.local(output), str(output), is_new=True)
        columns = Columns.of_run(plan, self.pools, self._kept.types() if self._kept else None)
        try:
            file.columns.extend(columns.items())
        except ValueError as error:
            raise ValueError(f"these results cannot be added to {output}: {error}") from error
        return file

    def columns(self, plan: "Plan") -> list[str]:
        from torchvqa.scoring.pooling import pooler

        for how in self.pools:
            pooler(how)
        return [*plan.columns, *self._pooled(plan)]

    def wants_chroma(self, *, is_default: bool) -> bool:
        """Whether to give the chroma's PSNR. A CSV that is resumed keeps the columns it has."""
        labels = self._earlier.file.labels if self._earlier else None
        return is_default or self.gate.needs_chroma() if labels is None else "psnr_cb" in labels

    def earlier_metrics(self) -> dict[str, dict[str, Any]]:
        """The options of each metric of the run that is being resumed, if there is one."""
        if (file := self._earlier) is None:
            return {}
        from torchvqa.core.registry import list_metrics, stored_options

        known = [each for each in file.metric_settings() if each.get("name") in list_metrics()]
        # An option that names a file or a function is stored as a digest, which cannot be passed.
        return {
            each["name"]: {
                option: value
                for option, value in (stored_options(each) if file.has_rows else {}).items()
                if not str(value).startswith(("sha256:", "callable "))
            }
            for each in known
        }

    def remaining(self, jobs: list["Job"], plan: "Plan") -> list["Job"]:
        """The jobs that an earlier run did not finish."""
        if (earlier := self._earlier) is None or self.output is None:
            return jobs
        from torchvqa.scoring.records import FACTS
        from torchvqa.scoring.result_files import ResultFile

        labels = self._csv_columns(plan) if self.style is Format.csv else None
        # A CSV of an earlier release has fewer of the last columns, and gets the others.
        present = earlier.file.labels
        lacking = [k for k in FACTS if k not in (present or ())]
        expected = labels and [k for k in labels if k not in lacking or k in plan.metrics]
        is_parquet = not isinstance(earlier.file, ResultFile)
        fits = present == expected and is_parquet == (self.style is Format.parquet)
        if (earlier.has_rows or earlier.file.header) and not fits:
            found = "Parquet" if is_parquet else "JSON lines"
            found = found if present is None else f"a CSV of {', '.join(present)}"
            raise ValueError(f"{self.output} is {found}, so these results cannot be added to it")
        asks_more = bool(self.gate.limits or self.gate.refused or self.shows_frames or self.means)
        asks_more = asks_more or (labels is None and bool(self.pools or self.per_frame))
        left, done, changed = earlier.resume(
            jobs,
            plan.settings,
            uses_reference=plan.compares,
            accept=partial(self._is_enough, plan),
            on_finished=self._judge if asks_more else None,
            labels=labels,
            frames=self._local(self._frames_file),
        )
        total = "" if self._has_shards else f" of {len(jobs)}"
        terminal.say("note", f"{done}{total} videos were already scored")
        if changed:
            terminal.say("note", f"{changed} changed since, and will be scored again")
        elif not done and earlier.has_scores:
            terminal.say("warning", f"{self.output} has other files or settings; those rows stay")
        return left

    def write(self, records: Iterable["Record"], plan: "Plan", *, is_brief: bool) -> None:
        """Write each row as it comes."""
        from torchvqa.scoring.records import MEAN, CsvWriter, FrameWriter, JsonLinesWriter

        mode: options.Mode = "a" if self.resume else "w"
        with ExitStack() as files:
            files.callback(self._files.finish)
            rows: Iterator[Record] = files.enter_context(closing(self._noted(records, plan)))
            if self._frames_file:
                frames = files.enter_context(options.opened(self._local(self._frames_file), mode))
                rows = FrameWriter(frames, header=not frames.tell()).passing(rows)
            writer: CsvWriter | JsonLinesWriter | ParquetWriter
            if self.style is Format.parquet:
                writer = files.enter_context(closing(self._parquet_writer()))
            else:
                file = files.enter_context(options.opened(self._local(self.output), mode))
                writer = JsonLinesWriter(file)
            if self.style is Format.csv:
                is_new = file is sys.stdout or not self.resume or not file.tell()
                writer = CsvWriter(file, self._csv_columns(plan), header=is_new)
            self._files.start()
            if self.style is Format.libvmaf:
                as_xml = bool(self.output and self.output.suffix.lower() == ".xml")
                write_log(file, rows, plan, as_xml=as_xml)
            elif self.style is Format.table:
                write_table(file, rows, plan, self.columns(plan), is_brief=is_brief)
            elif self.style in (Format.markdown, Format.latex):
                write_typeset(file, rows, self.columns(plan), self.style)
            for record in rows:
                self._files.check()
                if self._kept and record["status"] != MEAN:
                    place = record["path"], record["reference"], record["shard"]
                    record = record | {"columns": self._kept.of(*place, shot=record.get("shot"))}
                has_frames = self.per_frame and self._holds_frames
                writer.write({k: v for k, v in record.items() if k != "per_frame" or has_frames})

    def _local(self, file: Place | None) -> Path | None:
        return None if file is None else self._files.local(file)

    def _parquet_writer(self) -> "ParquetWriter":
        from torchvqa.scoring.parquet.files import ParquetWriter

        assert self.output
        assert self._parquet
        return ParquetWriter(self._parquet, partial(self._files.replaced, self.output))

    def _noted(self, records: Iterable["Record"], plan: "Plan") -> Generator["Record", None, None]:
        from torchvqa.scoring.records import rows_of

        warnings = Warnings()
        try:
            for rows in map(rows_of, records):
                if rows[0]["status"] == "error":
                    self.failed = True
                    terminal.say("error", rows[0]["error"])
                texts = dict.fromkeys(text for record in rows for text in record["warnings"])
                warnings.add(rows[0]["path"], list(texts))
                for record in rows:
                    self._judge(record)
                    yield record
            if self.means and self.means.scored:
                for text in (mean := self.means.record(plan.settings))["warnings"]:
                    terminal.say("warning", text)
                yield mean
        finally:
            warnings.say_routine()

    def _judge(self, record: "Record") -> None:
        from torchvqa.scoring.records import row_name

        self.records += [record] if self.shows_frames else []
        if self.means:
            self.means.add(record)
        for breach in () if record["status"] == "error" else self.gate.breaches(record):
            self.broke_limit = True
            terminal.say("failed", f"{row_name(record)}: {breach}")

    def _is_enough(self, plan: "Plan", record: "Record") -> bool:
        """Whether a row of an earlier run has all that this one asks for."""
        from torchvqa.scoring.records import UNCHECKED, column_values

        if self.per_frame and self.style is Format.jsonl and "per_frame" not in record:
            return False
        if plan.has_neighbours and UNCHECKED in record:
            return False  # Those releases took the chosen frames for each other's neighbours.
        has_pools = column_values(record).keys() >= set(self._pooled(plan))
        return has_pools and self.gate.can_judge(record)

    def _csv_columns(self, plan: "Plan") -> list[str]:
        from torchvqa.scoring.records import FACTS, PAIR_FACTS, PLACE_KEYS, SHOT_KEYS

        unused = PAIR_FACTS * (not plan.compares) + PLACE_KEYS * (not self._has_shards)
        facts = [key for key in FACTS if key not in unused]
        kept = self._kept.columns if self._kept else ()
        return list(dict.fromkeys([*SHOT_KEYS * plan.per_shot, *self.columns(plan), *facts, *kept]))

    def _pooled(self, plan: "Plan") -> list[str]:
        return [f"{label}_{how}" for label in plan.metrics for how in self.pools]


def _is_device(path: Place) -> bool:
    return isinstance(path, Path) and path.exists() and not (path.is_file() or path.is_dir())


def _is_our_report(path: Place) -> bool:
    if not path.is_file():
        return True
    with path.open("rb") as file:
        return b'<meta name="generator" content="torchvqa' in file.read(1000)
