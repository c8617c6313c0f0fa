"""Scoring files one after another in one process. A file that fails does not stop the rest."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import torch

from torchvqa.errors import VideoError
from torchvqa.scoring.chunks import Chunk
from torchvqa.scoring.ladder import score_ladder
from torchvqa.scoring.one_file import Progress, run
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.result import Failure, Result
from torchvqa.scoring.session import Session
from torchvqa.scoring.shared_reference import ReferenceMemo
from torchvqa.scoring.signals import to_signals
from torchvqa.tables.jobs import Job
from torchvqa.video.reading.pipes import can_reopen

Outcome = Result | Failure
Watcher = Callable[[list[Job]], AbstractContextManager[Progress | None]]

_BATCH_PIXELS = 34_000_000


class _Clip(NamedTuple):
    """A video short enough to be held whole. Its files are closed."""

    session: Session
    chunks: list[Chunk]


class Scorer:
    """Scores groups of `Plan.batch` jobs. Small clips of one shape go to the device together."""

    def __init__(
        self, plan: Plan, *, shares_references: bool, watcher: Watcher | None = None
    ) -> None:
        self._plan = plan
        self._memo = ReferenceMemo() if shares_references else None
        self._watcher = watcher or (lambda jobs: nullcontext())

    def __call__(self, jobs: list[Job]) -> Iterator[Outcome]:
        """The outcomes, in the order of the jobs."""
        is_ladder = self._plan.scores_ladders and len({job.reference for job in jobs}) == 1
        batched = (
            (self._as_ladder if is_ladder else self._in_batches)(jobs) if len(jobs) > 1 else {}
        )
        for index, job in enumerate(jobs):
            yield batched.get(index) or self._alone(job)

    def _alone(self, job: Job) -> Outcome:
        try:
            with self._watcher([job]) as progress:
                return run(self._plan, *job, memo=self._memo, progress=progress)
        except VideoError as error:
            return self._plan.failure(job, str(error))
        except Exception as error:  # One odd file must not end a run of thousands.
            return self._plan.failure(job, f"{job.path}: {type(error).__name__}: {error}")

    def _as_ladder(self, jobs: list[Job]) -> dict[int, Result]:
        """As in `_in_batches`, what goes wrong is left to `_alone`."""
        if not all(name is not None and can_reopen(name) for job in jobs for name in job):
            return {}
        try:
            with self._watcher(jobs) as progress:
                return score_ladder(self._plan, jobs, progress)
        except Exception:
            return {}

    @torch.no_grad()
    def _in_batches(self, jobs: list[Job]) -> dict[int, Result]:
        """Whatever goes wrong here is left to `_alone`, which retries and names the fault."""
        groups: dict[object, dict[int, _Clip]] = defaultdict(dict)
        for index, job in enumerate(jobs):
            if clip := self._held(job):
                shapes = tuple(
                    tuple((view, codes.values.shape) for view, codes in chunk.items())
                    for chunk in clip.chunks
                )
                groups[shapes, clip.session.layout_in_time()][index] = clip
        results: dict[int, Result] = {}
        for group in groups.values():
            try:
                with self._plan.turn:
                    results |= dict(zip(group, self._together(group.values()), strict=True))
            except Exception:
                continue
        return results

    def _held(self, job: Job) -> _Clip | None:
        if not all(can_reopen(name) for name in job if name is not None):
            return None
        try:
            with Session(self._plan, *job) as session:
                budget = min(_BATCH_PIXELS, self._plan.device_pixels() or _BATCH_PIXELS)
                most = budget // self._plan.batch // session.pixels
                if (self._plan.reading.count(session.video.expected_frames) or 1) > most:
                    return None
                chunks = []
                for chunk in session.reader.chunks(most + 1):
                    chunks.append(chunk)
                    if len(session.reader.numbers["video"]) > most or session.reader.changes_size:
                        return None
        except Exception:
            return None
        return _Clip(session, chunks)

    def _together(self, clips: Iterable[_Clip]) -> list[Result]:
        sessions, chunks = zip(*clips, strict=True)
        leader = sessions[0]
        streams = leader.streams(None)
        for alike in zip(*chunks, strict=True):
            signals = [to_signals(chunk, self._plan.device) for chunk in alike]
            stacked = {view: torch.stack([each[view] for each in signals]) for view in signals[0]}
            del signals
            leader.push(stacked, streams)
        rows = leader.rows(streams)
        return [
            session.result(
                {
                    label: {name: row[i] for name, row in each.items()}
                    for label, each in rows.items()
                },
                scored=True,
            )
            for i, session in enumerate(sessions)
        ]
