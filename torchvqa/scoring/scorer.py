"""Scoring groups of files in one process. A file that fails does not stop the rest."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext

from torchvqa.errors import VideoError
from torchvqa.runtime.device_memory import is_out_of_memory
from torchvqa.scoring.loop import Feed, Loop, Progress
from torchvqa.scoring.one_file import run
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.result import Failure, Result
from torchvqa.scoring.session import Session
from torchvqa.scoring.shared_reference import ReferenceMemo
from torchvqa.tables.jobs import Job
from torchvqa.video.reading.branches import branches
from torchvqa.video.reading.pipes import can_reopen

Outcome = Result | Failure
Watcher = Callable[[list[Job]], AbstractContextManager[Progress | None]]

_BATCH_PIXELS = 34_000_000


class Scorer:
    """Scores encodes of one source side by side, and small clips of one shape as a batch.

    A video is scored again alone only if it got out of step with its group, if the group ran out
    of memory, or if a metric refused the batch with a ``ValueError``, which one clip can cause.
    Any other error is reported as it is.
    """

    def __init__(
        self, plan: Plan, *, shares_references: bool, watcher: Watcher | None = None
    ) -> None:
        self._plan = plan
        self._memo = ReferenceMemo() if shares_references else None
        self._watcher = watcher or (lambda jobs: nullcontext())

    def __call__(self, jobs: list[Job]) -> Iterator[Outcome]:
        """The outcomes, in the order of the jobs."""
        self._jobs, self._outcomes = jobs, dict[int, Outcome]()
        files = {i: job for i, job in enumerate(jobs) if all(map(can_reopen, filter(None, job)))}
        if len(files) > 1:
            is_ladder = self._plan.ladder_metrics and len({job.reference for job in jobs}) == 1
            (self._as_ladder if is_ladder and jobs[0].reference else self._in_batches)(files)
        for index, job in enumerate(jobs):
            if index not in self._outcomes:
                try:
                    with self._watcher([job]) as progress:
                        self._outcomes[index] = run(
                            self._plan, *job, memo=self._memo, progress=progress
                        )
                except Exception as error:  # One odd file must not end a run of thousands.
                    self._fail(index, error)
            yield self._outcomes.pop(index)

    def _as_ladder(self, jobs: dict[int, Job]) -> None:
        """The source is decoded once, and each encode reads its own branch of it."""
        plan, sessions = self._plan, {}
        with ExitStack() as files:
            try:
                source = files.enter_context(
                    plan.open(self._jobs[0].reference or "", is_reference=True)
                )
            except VideoError:
                return  # Each encode reports that itself.
            for (index, job), branch in zip(jobs.items(), branches(source, len(jobs)), strict=True):
                try:
                    sessions[index] = files.enter_context(
                        Session(plan, *job, opened_reference=branch)
                    )
                except Exception as error:
                    branch.close()
                    self._fail(index, error)
            length = plan.chunk_length(max(1, sum(each.pixels for each in sessions.values())))
            feeds = {i: Feed(each, each.reader.chunks(length)) for i, each in sessions.items()}
            with self._watcher(self._jobs) as progress:
                self._together(feeds, plan.ladder_metrics, True, progress)

    def _in_batches(self, jobs: dict[int, Job]) -> None:
        """Short clips are read whole first, so that those which agree can be found."""
        plan, groups = self._plan, defaultdict[object, dict[int, Feed]](dict)
        budget = min(_BATCH_PIXELS, plan.device_pixels() or _BATCH_PIXELS) // plan.batch
        for index, job in jobs.items():
            try:
                with plan.as_current, Session(plan, *job) as session:
                    most, chunks = budget // session.pixels, []
                    if (plan.reading.count(session.video.expected_frames) or 1) > most:
                        continue
                    for chunk in session.reader.chunks(most + 1):
                        chunks.append(chunk)
                        if (
                            len(session.video.times) - plan.reading.start
                            > most * plan.reading.every
                        ):
                            break
                    else:
                        labels = plan.measuring.keys()
                        key = tuple(
                            session.signature(c, labels, shares_reference=False) for c in chunks
                        )
                        groups[key][index] = Feed(session, iter(chunks))
            except Exception as error:
                if not is_out_of_memory(error):
                    self._fail(index, error)
        for feeds in groups.values():
            self._together(feeds, list(plan.measuring), False, None)

    def _together(
        self,
        feeds: dict[int, Feed],
        joint: list[str],
        shares_reference: bool,
        progress: Progress | None,
    ) -> None:
        if not feeds:
            return
        try:
            loop = Loop(
                self._plan,
                feeds,
                joint=joint,
                shares_reference=shares_reference,
                on_error=self._fail,
            )
            self._outcomes |= loop.run(progress=progress)
        except Exception as error:
            if not (isinstance(error, ValueError) or is_out_of_memory(error)):
                for index in feeds.keys() - self._outcomes.keys():
                    self._fail(index, error)

    def _fail(self, index: int, error: Exception) -> None:
        job, is_named = self._jobs[index], isinstance(error, VideoError)
        cause = str(error) if is_named else f"{job.path}: {type(error).__name__}: {error}"
        self._outcomes[index] = self._plan.failure(job, cause)
