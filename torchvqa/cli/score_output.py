"""Where the rows of ``torchvqa score`` go: a table, a file, per-frame values, a report."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchvqa.cli import gate, options, terminal
from torchvqa.cli.options import Format
from torchvqa.text import number

if TYPE_CHECKING:
    from torchvqa.scoring.plan import Plan
    from torchvqa.scoring.records import Record
    from torchvqa.scoring.resume import ResultFile
    from torchvqa.tables.jobs import Job


@dataclass
class Destination:
    """The output options of a run.

    Attributes:
        pools: The names of further summaries of each metric, each with its column.
        records: Every row, earlier ones included, if a report needs them.
        failed: Whether any row so far is an error.
        broke_limit: Whether any row so far, an earlier one included, broke one of the ``limits``.
    """

    style: Format
    output: Path | None
    overwrite: bool
    resume: bool
    per_frame: bool
    report: Path | None
    pools: Sequence[str] = ()
    limits: Sequence[gate.Limit] = ()
    records: list["Record"] = field(default_factory=list)
    failed: bool = False
    broke_limit: bool = False

    @property
    def _frames_file(self) -> Path | None:
        if self.output is None or not self.per_frame or self.style is Format.jsonl:
            return None
        return self.output.with_suffix(".frames.csv")

    @cached_property
    def _earlier(self) -> "ResultFile | None":
        if not (self.resume and self.output and self.output.is_file()):
            return None
        from torchvqa.scoring.resume import ResultFile

        return ResultFile.read(self.output)

    def check(self, inputs: list[str | Path | None]) -> None:
        """Stop now if anything could not be written, or would destroy something."""
        if self.resume and (self.output is None or self.style is Format.table or self.overwrite):
            terminal.stop("--resume needs -o with a .csv or .jsonl file, and no --overwrite")
        if self.per_frame and self.style is not Format.jsonl and self.output is None:
            terminal.stop("--per-frame needs -o, or --format jsonl")
        paths = [path for path in (self.output, self._frames_file, self.report) if path]
        if len({path.resolve() for path in paths}) < len(paths):
            terminal.stop("the results and the report need different files")
        for path in paths:
            advice = ", or --resume to go on with it" * (
                path == self.output and self.style is not Format.table
            )
            # A resumed run renews its own report, but no other page.
            renews = self.resume and (path != self.report or _is_our_report(path))
            options.check_output(
                path, overwrite=self.overwrite or renews, inputs=inputs, advice=advice
            )

    def columns(self, plan: "Plan") -> list[str]:
        from torchvqa.scoring.pooling import pooler

        for how in self.pools:
            pooler(how)
        return [*plan.columns, *self._pooled(plan)]

    def wants_chroma(self, *, is_default: bool) -> bool:
        """Whether to give the chroma's PSNR. A CSV that is resumed keeps the columns it has."""
        labels = self._earlier.labels if self._earlier else None
        return is_default if labels is None else "psnr_cb" in labels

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
                for option, value in (stored_options(each) if file.rows else {}).items()
                if not str(value).startswith(("sha256:", "callable "))
            }
            for each in known
        }

    def remaining(self, jobs: list["Job"], plan: "Plan") -> list["Job"]:
        """The jobs that an earlier run did not finish."""
        if (earlier := self._earlier) is None or self.output is None:
            return jobs
        from torchvqa.scoring.resume import drop_frames_of, resume

        labels = self._csv_columns(plan) if self.style is Format.csv else None
        if (earlier.rows or earlier.header) and earlier.labels != labels:
            found = (
                "JSON lines" if earlier.labels is None else f"a CSV of {', '.join(earlier.labels)}"
            )
            raise ValueError(f"{self.output} is {found}, so these results cannot be added to it")
        left, finished, changed = resume(
            self.output,
            jobs,
            plan.settings,
            uses_reference=plan.compares,
            wants_frames=self.per_frame and self.style is Format.jsonl,
            wants_columns=[*self._pooled(plan), *(limit.column for limit in self.limits)],
        )
        for record in finished:
            self._judge(record)
        if self._frames_file and self._frames_file.is_file():
            drop_frames_of(self._frames_file, left, uses_reference=plan.compares)
        self.records += finished if self.report else []
        terminal.say("note", f"{len(jobs) - len(left)} of {len(jobs)} videos were already scored")
        if changed:
            terminal.say("note", f"{changed} changed since, and will be scored again")
        elif not finished and any(record["status"] != "error" for record, _ in earlier.rows):
            terminal.say("warning", f"{self.output} has other files or settings; those rows stay")
        return left

    def write(self, records: Iterable["Record"], plan: "Plan") -> None:
        """Write each row as it comes."""
        from torchvqa.scoring.records import CsvWriter, FrameWriter, JsonLinesWriter

        labels = self.columns(plan)
        mode: options.Mode = "a" if self.resume else "w"
        with ExitStack() as files:
            file = files.enter_context(options.opened(self.output, mode))
            rows = self._noted(records)
            if self._frames_file:
                frames = files.enter_context(options.opened(self._frames_file, mode))
                rows = FrameWriter(frames, header=not frames.tell()).passing(rows)
            if self.style is Format.table:
                lines = (_line(record, labels) for record in rows if record["status"] != "error")
                terminal.print_finished(["video", "frames", "size", *labels], lines, file=file)
                return
            is_new = file is sys.stdout or not self.resume or not file.tell()
            writer = (
                CsvWriter(file, self._csv_columns(plan), header=is_new)
                if self.style is Format.csv
                else JsonLinesWriter(file)
            )
            for record in rows:
                writer.write(
                    {k: v for k, v in record.items() if k != "per_frame" or self.per_frame}
                )

    def _noted(self, records: Iterable["Record"]) -> Iterator["Record"]:
        for record in records:
            if record["status"] == "error":
                self.failed = True
                terminal.say("error", record["error"])
            for warning in record["warnings"]:
                terminal.say("warning", f"{record['path']}: {warning}")
            self._judge(record)
            if self.report:
                self.records.append(record)
            yield record

    def _judge(self, record: "Record") -> None:
        from torchvqa.scoring.records import column_values

        limits = () if record["status"] == "error" else self.limits
        for breach in gate.breaches(limits, column_values(record)):
            self.broke_limit = True
            terminal.say("failed", f"{record['path']}: {breach}")

    def _csv_columns(self, plan: "Plan") -> list[str]:
        """A CSV that is resumed keeps the columns that it has."""
        labels = self._earlier.labels if self._earlier else None
        return self.columns(plan) + ["bitrate"] * (labels is None or "bitrate" in labels)

    def _pooled(self, plan: "Plan") -> list[str]:
        return [f"{label}_{how}" for label in plan.metrics for how in self.pools]


def _line(record: "Record", labels: list[str]) -> list[str]:
    from torchvqa.scoring.records import column_values
    from torchvqa.scoring.spans import spans_as_text

    values = column_values(record)
    texts = {"damage": record["damage"], "spans": spans_as_text(record["spans"], most=2)}
    scores = [texts[k] or "-" if k in texts else number(values[k]) for k in labels]
    return [record["path"], str(record["frames"]), f"{record['width']}x{record['height']}", *scores]


def _is_our_report(path: Path) -> bool:
    if not path.is_file():
        return True
    with path.open("rb") as file:
        return b'<meta name="generator" content="torchvqa' in file.read(1000)
