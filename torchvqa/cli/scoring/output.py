"""Where the rows of ``torchvqa score`` go: a table, a file, per-frame values, a report."""

import sys
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from torchvqa.cli import options, terminal
from torchvqa.cli.scoring.gate import Gate
from torchvqa.cli.scoring.routine_notes import Warnings
from torchvqa.files import exclusive
from torchvqa.text import number

if TYPE_CHECKING:
    from torchvqa.scoring.plan import Plan
    from torchvqa.scoring.records import Record
    from torchvqa.scoring.resume import EarlierRun
    from torchvqa.tables.jobs import Job


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"
    libvmaf = "libvmaf"


Style = Annotated[
    Format | None,
    typer.Option(
        "--format",
        help="Default: table, or by the output's extension. libvmaf is that library's log of one "
        "pair, in JSON, or in XML for an output that ends in .xml.",
    ),
]


@dataclass(frozen=True)
class OutputOptions:
    style: Style = None
    output: options.Output = None
    overwrite: options.Overwrite = False
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Skip the videos that the output file already has, with the same settings.",
        ),
    ] = False
    per_frame: Annotated[
        bool,
        typer.Option(
            "--per-frame",
            help="Also write each frame's values: in the JSON lines, or to OUTPUT.frames.csv.",
        ),
    ] = False
    per_shot: Annotated[
        bool, typer.Option("--per-shot", help="Write a row for each shot, in place of each video.")
    ] = False
    report: Annotated[
        Path | None,
        typer.Option("--report", metavar="FILE.html", help="Also write an HTML report."),
    ] = None
    pool: Annotated[
        list[str] | None,
        typer.Option(
            metavar="min,p5,harmonic",
            help="More columns from each metric's frames: min, max, mean, median, harmonic, pN.",
        ),
    ] = None

    def destination(self, gate: Gate) -> "Destination":
        style = self.style or Format(options.choose_format(None, self.output))
        files = self.output, self.overwrite, self.resume, self.per_frame, self.report
        return Destination(style, *files, options.split_names(self.pool), gate)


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
    output: Path | None
    overwrite: bool
    resume: bool
    per_frame: bool
    report: Path | None
    pools: Sequence[str] = ()
    gate: Gate = field(default_factory=Gate)
    records: list["Record"] = field(default_factory=list)
    failed: bool = False
    broke_limit: bool = False
    _had_output: bool = False

    @property
    def wants_frames(self) -> bool:
        return self.per_frame or self.report is not None or self.style is Format.libvmaf

    @property
    def _holds_frames(self) -> bool:
        return self.style in (Format.jsonl, Format.libvmaf)

    @property
    def _frames_file(self) -> Path | None:
        if self.output is None or not self.per_frame or self._holds_frames:
            return None
        return self.output.with_suffix(".frames.csv")

    @cached_property
    def _earlier(self) -> "EarlierRun | None":
        if not (self.resume and self.output and self._had_output):
            return None
        from torchvqa.scoring.resume import EarlierRun

        return EarlierRun(self.output)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Refuse a second run on the same output, before either reads it."""
        with ExitStack() as locks:
            if self.output and self.output.parent.is_dir():
                self._had_output = self.output.is_file()
                with terminal.stopping(terminal.MISUSED):
                    locks.enter_context(exclusive(self.output))
            yield

    def check(self, inputs: list[str | Path | None]) -> None:
        """Stop now if anything could not be written, or would destroy something."""
        can_resume = self.style in (Format.csv, Format.jsonl)
        if self.resume and (self.output is None or not can_resume or self.overwrite):
            terminal.stop("--resume needs -o with a .csv or .jsonl file, and no --overwrite")
        if self.per_frame and not self._holds_frames and self.output is None:
            terminal.stop("--per-frame needs -o, or --format jsonl")
        paths = [path for path in (self.output, self._frames_file, self.report) if path]
        if len({path.resolve() for path in paths}) < len(paths):
            terminal.stop("the results and the report need different files")
        for path in paths:
            advice = ", or --resume to go on with it" * (path == self.output and can_resume)
            # A resumed run renews its own report, but no other page.
            renews = self.resume and (path != self.report or _is_our_report(path))
            is_free = self.overwrite or renews or (path == self.output and not self._had_output)
            options.check_output(path, overwrite=is_free, inputs=inputs, advice=advice)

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

        labels = self._csv_columns(plan) if self.style is Format.csv else None
        # A CSV of an earlier release has fewer of the last columns, and gets the others.
        present = earlier.file.labels
        lacking = [k for k in FACTS if k not in (present or ())]
        expected = labels and [k for k in labels if k not in lacking or k in plan.metrics]
        if (earlier.has_rows or earlier.file.header) and present != expected:
            found = "JSON lines" if present is None else f"a CSV of {', '.join(present)}"
            raise ValueError(f"{self.output} is {found}, so these results cannot be added to it")
        asks_more = bool(self.gate.limits or self.gate.refused or self.report)
        asks_more = asks_more or (labels is None and bool(self.pools or self.per_frame))
        left, changed = earlier.resume(
            jobs,
            plan.settings,
            uses_reference=plan.compares,
            accept=partial(self._is_enough, plan),
            on_finished=self._judge if asks_more else None,
            labels=labels,
            frames=self._frames_file,
        )
        terminal.say("note", f"{len(jobs) - len(left)} of {len(jobs)} videos were already scored")
        if changed:
            terminal.say("note", f"{changed} changed since, and will be scored again")
        elif len(left) == len(jobs) and earlier.has_scores:
            terminal.say("warning", f"{self.output} has other files or settings; those rows stay")
        return left

    def write(self, records: Iterable["Record"], plan: "Plan", *, is_brief: bool) -> None:
        """Write each row as it comes. In a brief table, only the faults say what is wrong."""
        from torchvqa.scoring.records import CsvWriter, FrameWriter, JsonLinesWriter

        labels = self.columns(plan)
        mode: options.Mode = "a" if self.resume else "w"
        with ExitStack() as files:
            file = files.enter_context(options.opened(self.output, mode))
            rows: Iterator[Record] = files.enter_context(closing(self._noted(records)))
            if self.style is Format.libvmaf:
                self._write_log(file, rows, plan)
                return
            if self._frames_file:
                frames = files.enter_context(options.opened(self._frames_file, mode))
                rows = FrameWriter(frames, header=not frames.tell()).passing(rows)
            if self.style is Format.table:
                wide = ["shots", *plan.detail_columns, *("damage", "spans") * is_brief]
                labels = [label for label in labels if label not in wide]
                labels += ["coverage"] * (plan.compares and "coverage" not in labels) + ["faults"]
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

    def _write_log(self, file: TextIO, records: Iterable["Record"], plan: "Plan") -> None:
        from torchvqa.scoring.libvmaf_log import write_libvmaf_log

        as_xml, start = bool(self.output and self.output.suffix.lower() == ".xml"), time.monotonic()
        for record in list(records):
            if record["status"] != "error":
                seconds = time.monotonic() - start
                write_libvmaf_log(file, record, plan.metrics, seconds=seconds, as_xml=as_xml)

    def _noted(self, records: Iterable["Record"]) -> Generator["Record", None, None]:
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
        finally:
            warnings.say_routine()

    def _judge(self, record: "Record") -> None:
        from torchvqa.scoring.records import row_name

        self.records += [record] if self.report else []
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
        from torchvqa.scoring.records import FACTS, SHOT_KEYS

        facts = FACTS[: None if plan.compares else 2]
        return list(dict.fromkeys([*SHOT_KEYS * plan.per_shot, *self.columns(plan), *facts]))

    def _pooled(self, plan: "Plan") -> list[str]:
        return [f"{label}_{how}" for label in plan.metrics for how in self.pools]


def _line(record: "Record", labels: list[str]) -> list[str]:
    from torchvqa.scoring.records import column_values, row_name
    from torchvqa.scoring.spans import spans_as_text

    values = {"coverage": record["coverage"]} | column_values(record)
    texts = {"damage": record["damage"], "spans": spans_as_text(record["spans"], most=2)}
    texts["faults"] = ",".join(record["faults"])
    scores = [texts[k] or "-" if k in texts else number(values[k]) for k in labels]
    return [
        row_name(record),
        str(record["frames"]),
        f"{record['width']}x{record['height']}",
        *scores,
    ]


def _is_our_report(path: Path) -> bool:
    if not path.is_file():
        return True
    with path.open("rb") as file:
        return b'<meta name="generator" content="torchvqa' in file.read(1000)
