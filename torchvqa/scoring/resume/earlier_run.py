"""What an earlier run has finished, found in memory that a million rows fit into."""

import csv
import io
import json
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from torchvqa.scoring.records import (
    CSV_AFTER,
    CSV_BEFORE,
    NOT_SCORES,
    Record,
    spreadsheet_text,
)
from torchvqa.scoring.result_files import ResultFile, Row
from torchvqa.scoring.resume.frames import drop_frames, whole_in
from torchvqa.scoring.resume.rows import rewrite, row_key
from torchvqa.scoring.stamps import STAMP_KEYS, CurrentStamps, have_changed
from torchvqa.storage.names import split_member
from torchvqa.storage.shards import Member
from torchvqa.tables.jobs import Job
from torchvqa.tables.shard_progress import ShardProgress

if TYPE_CHECKING:
    from torchvqa.scoring.parquet.files import ParquetFile


class Resumed(NamedTuple):
    """The jobs left, how many videos are finished, and how many have changed since their rows."""

    left: list[Job]
    finished: int
    changed: int


class EarlierRun:
    """Looks through a result file, and keeps only whose each row is.

    Attributes:
        has_scores: Whether any row is not an error.
    """

    def __init__(self, file: "ResultFile | ParquetFile") -> None:
        self.file, self.has_scores = file, False
        self._paths: list[str] = []
        self._references: list[str | None] = []
        self._settings: list[Record] = []
        self._stamps = array("q")  # Their hash, or 0 for a row that has to be read whole.
        self._frames_needed: dict[int, int] = {}
        shared: dict[str | None, str | None] = {}
        for row in self.file:
            if row.outline:
                name, reference, settings, stamps = row.outline
                # The size of a shard's video is not known without reading the shard.
                stamps = ("", *stamps[1:]) if "#" in name and split_member(name)[1] else stamps
                self.has_scores = True
            else:
                record = row.parse()
                name, reference, settings = record["path"], record["reference"], record["settings"]
                self.has_scores |= record["status"] != "error"
                settings = self._settings[-1] if self._settings[-1:] == [settings] else settings
            self._paths.append(name)
            self._references.append(shared.setdefault(reference, reference))
            self._settings.append(settings)
            self._stamps.append(hash(stamps) if row.outline else 0)

    @property
    def has_rows(self) -> bool:
        return bool(self._paths)

    def metric_settings(self) -> list[Record]:
        """Those of each metric in the last row. A CSV that has no row still names its metrics."""
        if self._settings:
            return list(self._settings[-1].get("metrics", {}).values())
        return [{"name": label} for label in self.file.labels or () if label not in NOT_SCORES]

    def resume(
        self,
        jobs: list[Job],
        settings: Record,
        *,
        uses_reference: bool,
        accept: Callable[[Record], bool] | None = None,
        on_finished: Callable[[Record], None] | None = None,
        labels: Sequence[str] | None = None,
        frames: Path | None = None,
    ) -> Resumed:
        """Make the file ready to be added to. Call it once.

        The row of a failed or a changed file is dropped, as its job runs again. Rows of other files
        or settings stay.

        Args:
            accept: Whether a row has all that this run asks for. If not, its job runs again too.
            on_finished: Gets each record of a finished job. Without it, ``accept`` is not asked
                of the plain rows of this release, which are then not read whole.
            labels: The columns of the rows that will be added to a CSV, as in `ResultFile`.
            frames: A CSV of per-frame values. A job is finished only if that has all of its own.
        """
        known = {row_key(*job, uses_reference): job for job in jobs}
        shards = ShardProgress(jobs)
        with_frames = whole_in(frames, self.file.path, settings, uses_reference) if frames else None
        owners = [*self._owners(known, shards, settings, uses_reference)]
        self._now = CurrentStamps(filter(None, owners), uses_reference=uses_reference)
        finished, doubtful, dropped = set[Job](), dict[int, Job](), set[int]()
        for index, (job, stamps) in enumerate(zip(owners, self._stamps, strict=True)):
            if job is None:
                continue
            needed = (
                None if with_frames is None else with_frames.get(row_key(*job, uses_reference), 0)
            )
            if needed:
                doubtful[index], self._frames_needed[index] = job, needed
            elif needed == 0:
                dropped.add(index)
                doubtful |= {index: job} if isinstance(job.path, Member) else {}
            elif on_finished is None and stamps == self._now.hash_of(job):
                finished.add(job)
            else:
                doubtful[index] = job
        self._paths, self._references = self._paths[:1], []
        changed = self._settle(doubtful, finished, dropped, accept, on_finished) if doubtful else ()
        left = [job for job in jobs if job not in finished]
        left = [job for job in left if known[row_key(*job, uses_reference)] not in finished]
        done = len(jobs) - len(left)
        if shards:
            done += sum(isinstance(job.path, Member) for job in finished - set(jobs))
            left = [each for job in left for each in shards.left(job, finished)]
        columns = [*CSV_BEFORE, *labels, *CSV_AFTER] if left and labels else None
        self._keep_all_but(dropped, columns)
        if frames and frames.is_file():
            again = {row_key(*job, uses_reference) for job in left}
            whole = {row_key(*job, uses_reference) for job in finished} if shards else set()
            drop_frames(frames, again, whole, uses_reference)
        return Resumed(left, done, len(set(changed) - finished))

    def _owners(
        self, known: dict[str, Job], shards: ShardProgress, settings: Record, uses_reference: bool
    ) -> Iterator[Job | None]:
        """The job of each row, unless it is of another file or has other settings."""
        wanted, fits = _comparable(settings), dict[int, bool]()
        for path, reference, own in zip(self._paths, self._references, self._settings, strict=True):
            if id(own) not in fits:
                fits[id(own)] = _comparable(own) == wanted
            job = known.get(row_key(path, reference, uses_reference)) if fits[id(own)] else None
            if job is None and shards and fits[id(own)]:
                job = shards.job_of(path, reference, by_pair=uses_reference)
            yield job

    def _settle(
        self,
        doubtful: dict[int, Job],
        finished: set[Job],
        dropped: set[int],
        accept: Callable[[Record], bool] | None,
        on_finished: Callable[[Record], None] | None,
    ) -> set[Job]:
        """Read those rows whole, and add to the two sets. Returns the jobs whose files changed."""
        changed = set()
        # A run may have stopped between the rows of one video's shots.
        waiting: dict[Job, list[tuple[int, Record]]] = defaultdict(list)
        for index, row in enumerate(self.file):
            if (job := doubtful.get(index)) is None:
                continue
            record = row.parse()
            has_changed = have_changed(
                record, dict(zip(STAMP_KEYS, self._now.of(job), strict=True))
            )
            if isinstance(job.path, Member) and not has_changed and job.path.offset is None:
                job.path.offset = record.get("shard_offset")
                job.path.count_in_shard = record.get("shard_videos")
            if self._frames_needed.get(index, record.get("frames")) != record.get("frames"):
                dropped.add(index)
            if index in dropped or record["status"] == "error" or (accept and not accept(record)):
                dropped.add(index)
            elif has_changed:
                dropped.add(index)
                changed.add(job)
            elif job not in finished:
                waiting[job].append((index, record))
                shots = {each.get("shot"): each for _, each in waiting[job]}
                if len(shots) == (record.get("shot_count") or 1):
                    finished.add(job)
                    del waiting[job]
                    for each in shots.values() if on_finished else ():
                        on_finished(each)  # type: ignore[misc]
        dropped.update(index for rows in waiting.values() for index, _ in rows)
        return changed

    def _keep_all_but(self, dropped: set[int], columns: list[str] | None) -> None:
        """A CSV of an earlier release also gets these columns."""
        if not isinstance(self.file, ResultFile):
            if dropped:
                self.file.rewrite(dropped)
            return
        header = self.file.header
        kept = (row for index, row in enumerate(self.file) if index not in dropped)
        if header and columns and (earlier := self.file.columns) != columns:
            rewrite(self.file.path, _widened(kept, earlier, columns))
        elif dropped or not self.file.is_tidy:
            rewrite(self.file.path, chain([header], (row.text for row in kept)))


def _widened(rows: Iterable[Row], earlier: list[str], columns: list[str]) -> Iterator[str]:
    def line(cells: Iterable[object]) -> str:
        csv.writer(text := io.StringIO(newline="")).writerow(cells)
        return text.getvalue()

    yield line(map(spreadsheet_text, columns))
    for row in rows:
        cells = {"faults": spreadsheet_text(" ".join(row.parse()["faults"]))}
        cells |= zip(earlier, next(csv.reader(io.StringIO(row.text, newline=""))), strict=True)
        yield line(cells.get(column, "") for column in columns)


def _comparable(settings: Record) -> Record:
    """Without what changes no score."""
    plain = json.loads(json.dumps(settings))
    plain["reading"] = {k: v for k, v in plain.get("reading", {}).items() if k != "strict"}
    return {key: value for key, value in plain.items() if key != "device"}
