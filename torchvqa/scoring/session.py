"""One video being scored: its open files, and what each metric is given of a chunk."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

from torch import Tensor

from torchvqa.core.inputs import Batch
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.specs import Reach
from torchvqa.errors import VideoError
from torchvqa.metrics import Metric
from torchvqa.ops.facts import ClipFacts
from torchvqa.scoring.chunks import ChunkReader
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.shared_reference import ReferenceMemo
from torchvqa.scoring.stamps import stamps_of
from torchvqa.scoring.views import Chunk, View
from torchvqa.storage.names import readable
from torchvqa.video.reading.opening import prepare
from torchvqa.video.reading.pipes import can_reopen
from torchvqa.video.reading.source import PathLike, VideoSource

_PINNING_DEVICES = ("cuda", "xpu")


class Session:
    """The open files of a video and its reference. Use it as a context manager.

    Attributes:
        views: By metric, those that it takes.
        coded_views: Those whose metrics all read the decoder's integers.
    """

    def __init__(
        self,
        plan: Plan,
        path: PathLike,
        reference: PathLike | None,
        *,
        opened_reference: VideoSource | None = None,
    ) -> None:
        self.plan, self.was_given_reference = plan, reference is not None
        path, reference = readable(path), None if reference is None else readable(reference)
        self.stamps = stamps_of(path, reference if plan.compares else None)
        self._memo: ReferenceMemo | None = None
        with ExitStack() as files:
            self.video, self.reference = files.enter_context(plan.open(path)), None
            if plan.compares:
                if reference is None:
                    raise VideoError(f"{self.video.path}: it has no reference")
                self.reference = opened_reference or plan.open(reference, is_reference=True)
                files.enter_context(self.reference)
                prepare(self.reference, plan.reading.of_reference, self.video)
            prepare(self.video, plan.reading, self.reference)
            self.reader = ChunkReader(
                self.video,
                self.reference,
                plan.measuring.values(),
                plan.reading,
                coded_luma=plan.coded_luma,
                pinned=plan.device.type in _PINNING_DEVICES,
                per_shot=plan.per_shot,
            )
            self.views = {label: self.reader.views(m) for label, m in plan.measuring.items()}
            for label, metric in plan.measuring.items():
                self._check_sizes(metric, self.views[label])
            self._files = files.pop_all()
        self.pixels = max(w * h for w, h in (self.reader.size, self.reader.paired_size))
        # Transparency would make some chunks floats, and averaging makes all of them so.
        reads: dict[View, bool] = {}
        for label, views in self.views.items() if plan.device.type == "cpu" else ():
            for view in views:
                is_averaged = view.side and view.shrink == "average"
                fits = plan.measuring[label]._takes_codes and not (
                    self.reader.has_alpha or is_averaged
                )
                reads[view] = reads.get(view, True) and fits
        self.coded_views = {view for view, all_do in reads.items() if all_do}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._files.__exit__(*exception)

    def close(self) -> None:
        self._files.close()

    @property
    def frames(self) -> int:
        """How many of the chosen frames have been read."""
        return len(self.reader.numbers["video", None])

    def stores(self, memo: ReferenceMemo | None) -> dict[str, ReferenceStore]:
        """By metric, where it may keep its work on the reference for the next video."""
        pairing, reference = self.reader.pairing, self.reference
        if not (memo and reference and pairing.pair and can_reopen(reference.path)):
            return {}
        if pairing.by_time or pairing.offset or pairing.pair.changes_frames:
            return {}  # Each video then picks its own frames, or its own part, of the reference.
        # What is made of the reference also depends on the video.
        coding = pairing.pair.codings[1], self.video.format.has_alpha, reference.period
        self._memo, settings = memo, self.plan.settings | {"coding": coding}
        return {label: memo.spool(reference.path, settings, label) for label in self.views}

    def batch(self, label: str, chunk: Chunk, signals: Mapping[View, Tensor]) -> Batch | None:
        """What a metric is given of a chunk, if that has any of its frames."""
        views = self.views[label]
        if views[0] not in chunk:
            return None
        return Batch([signals[view][None] for view in views], self._facts(label, chunk))

    def wanted(self, label: str, numbers: Collection[int]) -> list[bool] | None:
        """For frames that came with their neighbours, whether the row on each one is needed."""
        metric, selection = self.plan.measuring[label], self.views[label][0].selection
        if not isinstance(selection, Reach) or metric._specs[0].reach == "clip":
            return None
        rows = Reach(metric.min_frames - metric._specs[0].window)
        return [rows.covers(number, self.plan.reading._chosen) for number in numbers]

    def signature(self, chunk: Chunk, labels: Collection[str], *, shares_reference: bool) -> object:
        """Chunks of several videos can go to these metrics as one batch if they agree in this."""
        parts: list[object] = []
        for label in (label for label in labels if self.views[label][0] in chunk):
            views = self.views[label]
            codes, numbers = chunk[views[0]]
            parts += [label, *views, len(numbers), views[0].size or codes.values.shape]
            parts += [tuple(self.wanted(label, numbers) or ())]
            parts += self._facts(label, chunk) if self.plan.measuring[label]._takes_facts else ()
            if shares_reference and self.reference:
                codes, numbers = chunk[views[1]]
                # Transparency in the video also blacks out the reference.
                alone = codes.opacity is not None and id(self)
                parts += [*numbers, codes.coding, self.reference.changes, alone]
        return tuple(parts)

    def check_end(self) -> None:
        """Raise if the frames that were read cannot give a result."""
        if len(self.video.times) <= (start := self.plan.reading.start):
            raise VideoError(
                f"{self.video.path}: it ends before frame {start}, where scoring starts"
            )
        numbers = self.reader.numbers
        selections = {selection for role, selection in numbers if role == "paired"}
        if self._memo and any(numbers["paired", s] != numbers["reference", s] for s in selections):
            self._memo.disown()
        if self.reference and not numbers["paired", None]:
            raise VideoError(
                f"{self.video.path}: none of the chosen frames has a partner in the reference"
            )

    def _facts(self, label: str, chunk: Chunk) -> list[ClipFacts]:
        """A reference's frames have the times of their partners."""
        metric, views = self.plan.measuring[label], self.views[label]
        facts = [self.reader.coding(v.role)[1].facts for v in views[: 1 + metric.needs_reference]]
        if not metric._takes_facts:
            return facts
        step = 1 if isinstance(views[0].selection, Reach) else self.plan.reading.every
        times = [self.video.times[number] for number in chunk[views[0]].numbers]
        return [replace(each, rate=1 / self.video.period / step, times=times) for each in facts]

    def _check_sizes(self, metric: Metric, views: list[View]) -> None:
        for view in views:
            try:
                metric.check_size(*(view.chroma_size or view.size or self.reader.size)[::-1])
            except ValueError as error:
                source = self.reference if self.reference and view.role != "video" else self.video
                cause = "its chroma is too small: " * bool(view.chroma_size)
                raise VideoError(f"{source.path}: {cause}{error}") from error
