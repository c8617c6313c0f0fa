"""Reading a video and its reference in chunks, in each form (luma, RGB) that a metric needs."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal, NamedTuple

from torchvqa.core.planar import PlanarMetric
from torchvqa.core.sampling import FrameSampler, Sampling
from torchvqa.core.selection import Context, is_near
from torchvqa.metrics import Metric
from torchvqa.ops.blocks import thinning_step
from torchvqa.runtime.iterators import batched
from torchvqa.video.options import Reading
from torchvqa.video.pairing.frames import Moment, Pairing
from torchvqa.video.reading.codes import Codes
from torchvqa.video.reading.orientation import Orientation
from torchvqa.video.reading.pixels import PixelReader, Size, chroma_size, shown_size
from torchvqa.video.reading.planes import has_alpha
from torchvqa.video.reading.rendering import Rendering, light_asked_for
from torchvqa.video.reading.source import Frame, VideoSource
from torchvqa.video.reading.tags import hdr_curve, is_float, is_full_range, is_rgb
from torchvqa.video.reading.transparency import visible_shares
from torchvqa.video.reading.whole_file import decoding_warnings

Role = Literal["video", "paired", "reference"]

_PAIR: tuple[Role, ...] = ("paired", "reference")


class View(NamedTuple):
    """One form of one of the two files. ``paired`` is the video's frames that have a partner.

    Attributes:
        size: What frames are scaled to. None leaves each at its own size, or at ``least_side``.
        thins_to: As in `Metric`, like ``sampling``.
        chroma: Cb and Cr at this size, in place of luma.
        context: The neighbours that come with each chosen frame, if frames are skipped.
    """

    role: Role
    rgb: bool
    size: Size | None
    least_side: int = 1
    thins_to: int | None = None
    sampling: Sampling | None = None
    chroma: Size | None = None
    context: Context | None = None
    staggers: bool = False

    @property
    def frames(self) -> "Frames":
        """Views that agree in this have the same frames."""
        return self.sampling or ((self.role, self.context) if self.context else self.role)


Chunk = dict[View, Codes]
Frames = Role | Sampling | tuple[Role, Context]


def context_of(metric: Metric, reading: Reading) -> Context | None:
    """The neighbours that a metric needs beside the chosen frames, if any."""
    if reading.every == 1 or metric.sampling:
        return None
    context = metric._context or Context(0, reading.every - 1)
    return context if context.before or context.after else None


class ChunkReader:
    """Full-reference metrics get the video at the reference's size, wherever the two pair up.

    No-reference metrics get all of it as it is, so a reference never changes their scores.

    Attributes:
        size: The ``(width, height)`` of the video's first frame.
        changes_size: Whether any frame so far had another size.
        numbers: By `View.frames`, the number in its file of each frame that was passed on. Those of
            the reference are one for each paired frame.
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
        self.size = shown_size(video.first)
        self._has_alpha = any(has_alpha(each.first) for each in (video, reference) if each)
        self._is_transparent = False
        self._light = light_asked_for(video.first, reading.hdr)
        if reading.hdr in ("auto", "pu21"):  # No-reference metrics have learned on SDR.
            self._light = "tonemap" if hdr_curve(video.first) else None
        self.numbers: dict[Frames, array[int]] = defaultdict(lambda: array("q"))
        self._reading = reading
        self._contexts = {context for metric in metrics if (context := context_of(metric, reading))}
        self.pairing = Pairing(
            video,
            reference,
            reading,
            wants_all=not all(metric.needs_reference for metric in metrics),
            repeats_still=all(m.takes_still_reference for m in metrics if m.needs_reference),
            margins=(
                max((context.before for context in self._contexts), default=0),
                max((context.after for context in self._contexts), default=0),
            ),
        )
        self.paired_size = reading.scale or shown_size((reference or video).first)
        views = dict.fromkeys(view for metric in metrics for view in self.views(metric))
        self._readers = {view: self._new_reader(view, view.size or self.size) for view in views}

    @property
    def is_as_coded(self) -> bool:
        """Whether whole frames are passed on with nothing done to their colours."""
        is_cut = self.pairing.pair is not None and self.pairing.pair.is_cut
        return not (is_cut or self._has_alpha or self._reading.scale) and all(
            not rendering.light and not rendering.changes_matrix(first) and not is_float(first)
            for first, rendering in (self._coding(view.role) for view in self._readers)
        )

    def views(self, metric: Metric) -> list[View]:
        """What a metric is called with."""
        context = context_of(metric, self._reading)
        if self._reference and isinstance(metric, PlanarMetric) and metric.takes_chroma:
            forms = None, chroma_size(self._reference.first, self.paired_size)
            return [View(role, False, self.paired_size, chroma=f) for f in forms for role in _PAIR]
        if metric.needs_reference:
            return [
                View(role, metric.needs_color, self.paired_size, context=context) for role in _PAIR
            ]
        size = self._reading.scale or (None if metric.takes_any_size else self.size)
        least = metric.min_size if size is None else 1
        return [
            View(
                "video",
                metric.needs_color,
                size,
                least,
                metric.thins_to,
                metric.sampling,
                context=context,
                staggers=metric._staggers,
            )
        ]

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
                chunk: Chunk = {}
                for context in (*self._contexts, None):
                    taken = self._taken(group, context)
                    if taken:
                        chunk |= self.read(taken, [v for v in every_frame if v.context == context])
                yield chunk
                for sampling, sampler in samplers.items():
                    ready[sampling] += [sample for each in taken for sample in sampler.push(each)]
                    if len(ready[sampling]) >= len(group):
                        yield from self._samples(sampling, ready[sampling], len(group))
                        ready[sampling] = []
        for sampling, sampler in samplers.items():
            yield from self._samples(sampling, ready[sampling] + sampler.finish(), length)

    def read(self, moments: Sequence[Moment], views: Collection[View]) -> Chunk:
        """These views of frames of one size. Views that come to the same pixels share them."""
        pair = self.pairing.pair
        frames = {
            "video": [m.frame for m in moments],
            "paired": [pair.cut(m.frame) for m in moments if m.partner and pair],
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
            first = self._coding(view.role)[0]
            count, side = len(frames[view.role]), view.role == "reference"
            key = (
                side,
                id(first),
                self._readers[view].conversion,
                count,
                view.rgb,
                view.chroma,
                size,
                step,
                view.staggers and step > 1,
            )
            if key not in done:
                wanted = self._wanted(view, moments, frames[view.role])
                done[key] = self._readers[view].read(wanted, step=step, staggers=view.staggers)
            chunk[view] = done[key]
        return self._with_opacity(chunk, frames) if self._has_alpha else chunk

    def rendering(self, role: Role) -> Rendering:
        return self._coding(role)[1]

    def maps_range(self) -> bool:
        """Whether full-range YUV in either file is mapped to video range."""
        firsts = [each.first for each in (self._video, self._reference) if each]
        is_full = any(is_full_range(first) and not is_rgb(first) for first in firsts)
        return is_full and not (self._coded_luma or any(map(is_float, firsts)))

    def warnings(self) -> list[str]:
        """Each step taken that the user did not ask for. Complete once the chunks are used up."""
        roles = dict.fromkeys(view.role for view in self._readers if view.role != "reference")
        lights = dict.fromkeys(self.rendering(role).light for role in roles)
        messages = decoding_warnings(self._video, lights=lights)
        if self._is_transparent:
            messages.append("some pixels are wholly transparent, and were taken as black")
        if "video" in roles and is_float(self._video.first) and not self._light:
            messages.append("this holds floats; no-reference metrics saw them cut to 0 to 1")
        if self.changes_size:
            is_scaled = any(view.size for view in self._readers)
            outcome = "later frames were scaled to match the first" * is_scaled
            if not all(view.size for view in self._readers):
                outcome += ", except for metrics that judge" if is_scaled else "the metrics judged"
                outcome += " each frame at its own size"
            messages.append(f"the frame size changes midway; {outcome}")
        if self._reading.scale:
            subject = "both were" if self._reference else "it was"
            messages.append(
                "{} scaled to {}×{}, as was asked".format(subject, *self._reading.scale)
            )
        if self._reference is None or self.pairing.pair is None:
            return messages
        others = [reader for view, reader in self._readers.items() if view.role == "reference"]
        texts = decoding_warnings(
            self._reference, *others, lights=[self.rendering("reference").light]
        )
        messages += [f"reference: {text}" for text in texts]
        own = shown_size(self.pairing.pair.firsts[0])
        if own != self.paired_size and not self._reading.scale:
            sizes = ["{}×{}".format(*size) for size in (own, self.paired_size)]
            messages.append("the video was scaled from {} to the reference's {}".format(*sizes))
        return messages + self.pairing.warnings()

    def _samples(self, sampling: Sampling, moments: list[Moment], length: int) -> Iterator[Chunk]:
        self.numbers[sampling].extend(moment.number for moment in moments)
        views = [view for view in self._readers if view.sampling == sampling]
        for _, alike in groupby(moments, self._size_of):
            yield from (self.read(group, views) for group in batched(alike, length))

    def _taken(self, moments: Sequence[Moment], context: Context | None) -> list[Moment]:
        """The chosen ones and those in their context. Their numbers are recorded."""
        chosen = self._reading._chosen
        taken = [m for m in moments if is_near(m.number, chosen, context or Context())]
        numbers: dict[Role, list[int]] = {
            "video": [m.number for m in taken],
            "paired": [m.number for m in taken if m.partner],
            "reference": [m.partner[0] for m in taken if m.partner],
        }
        for role, found in numbers.items():
            self.numbers[(role, context) if context else role].extend(found)
        return taken

    def _wanted(
        self, view: View, moments: Sequence[Moment], frames: list[Frame]
    ) -> Sequence[Frame | None]:
        """With None for the video's neighbours, if only those of the reference matter."""
        if view.role != "paired" or view.context is None or view.context.of_video:
            return frames
        numbered = zip((m.number for m in moments if m.partner), frames, strict=True)
        return [frame if number in self._reading._chosen else None for number, frame in numbered]

    def _size_of(self, moment: Moment) -> Size:
        return self._orientation.size(moment.frame.width, moment.frame.height)

    def _coding(self, role: Role) -> tuple[Frame, Rendering]:
        """The first frame, and what is made of its samples."""
        first, pair = self._video.first, self.pairing.pair
        if pair is None or role == "video":
            return first, Rendering(light=self._light, clips=is_float(first) and not self._light)
        return pair.firsts[role == "reference"], pair.renderings[role == "reference"]

    def _new_reader(self, view: View, size: Size) -> PixelReader:
        first, rendering = self._coding(view.role)
        return PixelReader(
            first,
            rgb=view.rgb,
            chroma=view.chroma,
            coded_luma=self._coded_luma,
            size=size,
            rendering=rendering,
            pinned=self._pinned,
        )

    def _with_opacity(self, chunk: Chunk, frames: Mapping[str, list[Frame]]) -> Chunk:
        for view, codes in chunk.items():
            roles = _PAIR if view.role in _PAIR else (view.role,)
            if frames[view.role]:
                readers = [self._readers[view._replace(role=role)] for role in roles]
                shares = visible_shares(readers, [frames[role] for role in roles])
                chunk[view] = replace(codes, opacity=shares[roles.index(view.role)])
                self._is_transparent |= chunk[view].opacity is not None
        return chunk
