"""Scoring several encodes of one source side by side, so that it is decoded and analysed once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress

import torch
from torch import Tensor

from torchvqa.core.stream import DecoderStream
from torchvqa.errors import VideoError
from torchvqa.ops.color import from_codes
from torchvqa.runtime.iterators import prefetched
from torchvqa.runtime.scratch import Scratch
from torchvqa.scoring.chunks import Chunk
from torchvqa.scoring.one_file import Progress
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.result import Result
from torchvqa.scoring.session import Session
from torchvqa.scoring.signals import to_signals
from torchvqa.tables.jobs import Job
from torchvqa.video.reading.branches import branches
from torchvqa.video.reading.source import VideoSource

_Round = dict[int, list[Chunk]]  # By job, its chunks up to the next frames of the reference.


@torch.no_grad()
def score_ladder(plan: Plan, jobs: Sequence[Job], progress: Progress | None) -> dict[int, Result]:
    """The results, by their place in ``jobs``, of the encodes that stay in step with most others.

    One that fails, or is paired with other frames of the source, is left to be scored alone.
    """
    with ExitStack() as files:
        source = files.enter_context(
            VideoSource(str(jobs[0].reference), plan.placed_reading.of_reference)
        )
        sessions = {}
        for index, (job, branch) in enumerate(zip(jobs, branches(source, len(jobs)), strict=True)):
            files.enter_context(branch)
            try:
                sessions[index] = files.enter_context(Session(plan, *job, opened_reference=branch))
            except VideoError:
                branch.close()
        return _Ladder(plan, sessions).results(progress) if len(sessions) > 1 else {}


class _Ladder:
    """Metrics that share a reference take the encodes as one batch. Others take each alone."""

    def __init__(self, plan: Plan, sessions: dict[int, Session]) -> None:
        self._plan, self._sessions, self._leader = plan, sessions, next(iter(sessions.values()))
        self._shared = {
            label: stream
            for label, stream in self._leader.streams(None).items()
            if isinstance(stream, DecoderStream) and plan.metrics[label]._scores_ladders
        }
        self._own = {
            index: {
                k: stream for k, stream in session.streams(None).items() if k not in self._shared
            }
            for index, session in sessions.items()
        }
        self._metric = plan.metrics[next(iter(self._shared))]  # They all take the same views.
        self._scratches = {index: Scratch() for index in sessions}
        self._in_step = list(sessions)

    def results(self, progress: Progress | None) -> dict[int, Result]:
        plan, done = self._plan, 0
        with prefetched(self._rounds()) as rounds:
            for chunks in rounds:
                with plan.turn:
                    done += self._push(chunks)
                if progress is not None:
                    progress(done, plan.reading.count(self._leader.video.expected_frames))
        results = {}
        with plan.turn:
            batch = {label: stream.frames() for label, stream in self._shared.items()}
            for slot, (index, session) in enumerate(self._sessions.items()):
                if index in self._in_step:
                    rows = {
                        label: {k: row[slot] for k, row in each.items()}
                        for label, each in batch.items()
                    }
                    with suppress(VideoError):
                        results[index] = session.result(
                            rows | session.rows(self._own[index]), scored=True
                        )
        return results

    def _rounds(self) -> Iterator[_Round]:
        length = self._plan.chunk_length(self._leader.pixels * len(self._sessions))
        chunks = {index: each.reader.chunks(length) for index, each in self._sessions.items()}
        is_going = True
        while is_going and self._in_step:
            found, keys = {}, {}
            for index in self._in_step:
                with suppress(VideoError):
                    found[index], keys[index] = self._next(self._sessions[index], chunks[index])
            usual = max(Counter(keys.values()).items(), key=lambda item: item[1], default=(None,))[
                0
            ]
            for index in self._in_step:
                if index not in keys or keys[index] != usual:
                    self._sessions[index].close()  # Or the source's frames would pile up for it.
            self._in_step = [index for index, key in keys.items() if key == usual]
            is_going = usual is not None
            yield {index: found[index] for index in self._in_step}

    def _next(self, session: Session, chunks: Iterator[Chunk]) -> tuple[list[Chunk], object]:
        """With all that decides the reference's tensor in the last of them, or None at the end."""
        reader, taken = session.reader, []
        view, before = reader.views(self._metric)[1], len(reader.numbers["reference"])
        for chunk in chunks:
            taken.append(chunk)
            if view in chunk and len(chunk[view].values):
                assert session.reference
                numbers, opacity = tuple(reader.numbers["reference"][before:]), chunk[view].opacity
                # Transparency in the video also blacks out the reference.
                coding = (
                    reader.rendering("reference"),
                    session.reference.changes,
                    opacity is not None and id(session),
                )
                return taken, (view, numbers, coding)
        return taken, None

    def _push(self, found: _Round) -> int:
        """An encode that is out of step keeps its place in the batch, with another's frames."""
        pairs: dict[int, list[Tensor]] = {}
        for index, chunks in found.items():
            session = self._sessions[index]
            views = session.reader.views(self._metric)
            for chunk in chunks:
                signals = to_signals(
                    chunk, self._plan.device, self._scratches[index], session.coded_views()
                )
                session.push(signals, self._own[index])
                if views[0] in signals and len(signals[views[0]]):
                    pairs[index] = [signals[view] for view in views]
        if not pairs:
            return 0
        first = next(iter(pairs.values()))
        videos = [pairs.get(index, first)[0] for index in self._sessions]
        if len({video.dtype for video in videos}) > 1:
            videos = [from_codes(video) for video in videos]
        for stream in self._shared.values():
            stream.push(torch.stack(videos), first[1][None])
        return len(first[1])
