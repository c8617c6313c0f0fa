"""Reading a video and its reference in chunks, in each form (luma, RGB) that a metric needs."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

from torchvqa.core.sampling import FrameSampler, Sampling
from torchvqa.metrics import Metric
from torchvqa.ops.blocks import thinning_step
from torchvqa.runtime.iterators import batched
from torchvqa.video.options import Reading
from torchvqa.video.pairing.frames import Moment, Pairing
from torchvqa.video.reading.orientation import Orientation
from torchvqa.video.reading.pixels import Codes, PixelReader
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.reading.whole_file import decoding_warnings

Role = Literal["video", "paired", "reference"]
Size = tuple[int, int]


class View(NamedTuple):
    """One form of one of the two files. ``paired`` is the video's frames that have a partner.

    Attributes:
        size: What frames are scaled to. None leaves each at its own size, or at ``least_side``.
        thins_to: As in `Metric`, like ``sampling``.
    """

    role: Role
    rgb: bool
    size: Size | None
    least_side: int = 1
    thins_to: int | None = None
    sampling: Sampling | None = None


Chunk = dict[View, Codes]


class ChunkReader:
    """Full-reference metrics get the video at the reference's size, wherever the two pair up.

    No-reference metrics get all of it as it is, so a reference never changes their scores.

    Attributes:
        size: The ``(width, height)`` of the video's first frame.
        changes_size: Whether any frame so far had another size.
        numbers: By role or by sampling, the number in its file of each frame that was passed on.
    """

    def __init__(
        self,
        video: VideoSource,
        reference: VideoSource | None,
        metrics: Collection[Metric],
        reading: Reading,
        *,
        coded_luma: bool,
        pinned: bool,
    ) -> None:
        self._video, self._reference = video, reference
        self._coded_luma, self._pinned = coded_luma, pinned
        self._orientation = Orientation.of(video.first)
        self._rate = float(video.rate / reading.every) if video.rate else None
        self.changes_size = False
        self.size = PixelReader(video.first).size
        self.paired_size = PixelReader(reference.first).size if reference else self.size
        self.numbers: dict[Role | Sampling, array[int]] = defaultdict(lambda: array("q"))
        self.pairing = Pairing(
            video,
            reference,
            reading,
            wants_all=not all(metric.needs_reference for metric in metrics),
            repeats_still=all(m.takes_still_reference for m in metrics if m.needs_reference),
        )
        views = dict.fromkeys(view for metric in metrics for view in self.views(metric))
        self._readers = {view: self._new_reader(view, view.size or self.size) for view in views}

    def views(self, metric: Metric) -> list[View]:
        """What a metric is called with."""
        if metric.needs_reference:
            roles: tuple[Role, ...] = ("paired", "reference")
            return [View(role, metric.needs_color, self.paired_size) for role in roles]
        size = None if metric.takes_any_size else self.size
        least = metric.min_size if size is None else 1
        return [View("video", metric.needs_color, size, least, metric.thins_to, metric.sampling)]

    def chunks(self, length: int) -> Iterator[Chunk]:
        """Up to ``length`` frames of one size. A chunk may lack a view, or have no frames of it."""
        samplings = {view.sampling for view in self._readers if view.sampling}
        samplers = {each: FrameSampler[Moment](each, self._rate) for each in samplings}
        ready: dict[Sampling, list[Moment]] = {each: [] for each in samplings}
        every_frame = [view for view in self._readers if not view.sampling]
        for size, moments in groupby(self.pairing, self._size_of):
            self.changes_size |= size != self.size
            growth = size[0] * size[1] / (self.size[0] * self.size[1])
            for group in batched(moments, max(1, round(length / max(growth, 1)))):
                self._note(group)
                yield self.read(group, every_frame)
                for sampling, sampler in samplers.items():
                    ready[sampling] += [sample for each in group for sample in sampler.push(each)]
                    if len(ready[sampling]) >= len(group):
                        yield from self._samples(sampling, ready[sampling], len(group))
                        ready[sampling] = []
        for sampling, sampler in samplers.items():
            yield from self._samples(sampling, ready[sampling] + sampler.finish(), length)

    def read(self, moments: Sequence[Moment], views: Collection[View]) -> Chunk:
        """These views of frames of one size. Views that come to the same pixels share them."""
        frames = {
            "video": [m.frame for m in moments],
            "paired": [m.frame for m in moments if m.partner],
            "reference": [m.partner[1] for m in moments if m.partner],
        }
        chunk: Chunk = {}
        done: dict[object, Codes] = {}
        for view in views:
            width, height = size = view.size or self._size_of(moments[0])
            if not view.size:
                size = max(width, view.least_side), max(height, view.least_side)
                if self._readers[view].size != size:
                    self._readers[view] = self._new_reader(view, size)
            step = thinning_step(*size, view.thins_to) if view.thins_to else 1
            key = (view.role == "reference", len(frames[view.role]), view.rgb, size, step)
            if key not in done:
                done[key] = self._readers[view].read(frames[view.role], step=step)
            chunk[view] = done[key]
        return chunk

    def warnings(self) -> list[str]:
        """Each step taken that the user did not ask for. Complete once the chunks are used up."""
        messages = decoding_warnings(self._video)
        if self.changes_size:
            is_scaled = any(view.size for view in self._readers)
            outcome = "later frames were scaled to match the first" * is_scaled
            if not all(view.size for view in self._readers):
                outcome += ", except for metrics that judge" if is_scaled else "the metrics judged"
                outcome += " each frame at its own size"
            messages.append(f"the frame size changes midway; {outcome}")
        if self._reference is None:
            return messages
        others = [reader for view, reader in self._readers.items() if view.role == "reference"]
        messages += [f"reference: {text}" for text in decoding_warnings(self._reference, *others)]
        if self.size != self.paired_size:
            sizes = ["{}×{}".format(*size) for size in (self.size, self.paired_size)]
            messages.append("the video was scaled from {} to the reference's {}".format(*sizes))
        return messages + self.pairing.warnings()

    def _samples(self, sampling: Sampling, moments: list[Moment], length: int) -> Iterator[Chunk]:
        self.numbers[sampling].extend(moment.number for moment in moments)
        views = [view for view in self._readers if view.sampling == sampling]
        for _, alike in groupby(moments, self._size_of):
            yield from (self.read(group, views) for group in batched(alike, length))

    def _note(self, moments: Sequence[Moment]) -> None:
        self.numbers["video"].extend(m.number for m in moments)
        self.numbers["paired"].extend(m.number for m in moments if m.partner)

    def _size_of(self, moment: Moment) -> Size:
        return self._orientation.size(moment.frame.width, moment.frame.height)

    def _new_reader(self, view: View, size: Size) -> PixelReader:
        source = self._reference if self._reference and view.role == "reference" else self._video
        return PixelReader(
            source.first, rgb=view.rgb, coded_luma=self._coded_luma, size=size, pinned=self._pinned
        )
