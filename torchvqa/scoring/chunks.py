"""Reading a video and its reference in chunks, in each view that a metric needs."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from torchvqa.core.sampling import FrameSampler, Sampling
from torchvqa.core.specs import InputSpec, Reach
from torchvqa.metrics import Metric
from torchvqa.ops.blocks import thinning_step
from torchvqa.ops.signals import Rendering, rendering_alone
from torchvqa.runtime.iterators import batched
from torchvqa.scoring.views import Chunk, Piece, Role, Selection, View, selection_of
from torchvqa.video.options import Reading
from torchvqa.video.pairing.frames import Moment, Pairing
from torchvqa.video.reading.codes import Codes, Coding
from torchvqa.video.reading.color.profiles import profile_notes, srgb_frame
from torchvqa.video.reading.formats import FrameFormat, Size
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import PixelReader
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.reading.transparency import visible_shares
from torchvqa.video.reading.whole_file import decoding_warnings

_PAIR: tuple[Role, ...] = ("paired", "reference")


class ChunkReader:
    """Full-reference metrics get the video at the reference's size, wherever the two pair up.

    No-reference metrics get all of it as it is, so a reference never changes their scores.

    Attributes:
        size: The ``(width, height)`` of the video's first frame.
        changes_size: Whether any frame so far had another size.
        numbers: By role and selection, the number in its file of each frame that was passed on.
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
        per_shot: bool = False,
    ) -> None:
        self._video, self._reference, self._reading = video, reference, reading
        self._coded_luma, self._pinned, self._per_shot = coded_luma, pinned, per_shot
        self.size, self.changes_size, self._is_transparent = video.format.size, False, False
        self._shown = srgb_frame(video.first).format
        self.has_alpha = any(each.format.has_alpha for each in (video, reference) if each)
        self.numbers: dict[tuple[Role, Selection], array[int]] = defaultdict(lambda: array("q"))
        selections = [selection_of(metric, reading) for metric in metrics]
        self._reaches = [*dict.fromkeys(each for each in selections if isinstance(each, Reach))]
        before, after, _ = map(max, zip(Reach(), *self._reaches, strict=True))
        compared = [metric._specs[0].reference for metric in metrics if metric.needs_reference]
        self.pairing = Pairing(
            video,
            reference,
            reading,
            wants_all=len(compared) < len(metrics),
            repeats_still=set(compared) == {"still"},
            margins=(before, after),
        )
        self.paired_size = reading.scale or (reference or video).format.size
        views = dict.fromkeys(view for metric in metrics for view in self.views(metric))
        self._readers = {view: self._new_reader(view, view.size or self.size) for view in views}

    def views(self, metric: Metric) -> list[View]:
        """What a metric is called with: for each of its inputs, the video and any reference."""
        roles = _PAIR if metric.needs_reference else ("video",)
        return [self._view(metric, spec, role) for spec in metric._specs for role in roles]

    def coding(self, role: Role) -> tuple[FrameFormat, Coding]:
        """The first frame's format, and what is made of its samples."""
        first, pair = self._shown, self.pairing.pair
        if pair is None or role == "video":
            return first, Coding(first.facts, rendering_alone(first.facts, self._reading.hdr))
        return pair.formats[role == "reference"], pair.codings[role == "reference"]

    def chunks(self, length: int) -> Iterator[Chunk]:
        """Up to ``length`` frames of one size. A chunk lacks the views that it has no frames of."""
        rate = float(self._video.rate / self._reading.every) if self._video.rate else None
        samplers = {
            (view.role != "video", view.selection): FrameSampler[Moment](
                view.selection.for_shots(rate) if self._per_shot else view.selection, rate
            )
            for view in self._readers
            if isinstance(view.selection, Sampling)
        }
        ready: dict[tuple[bool, Sampling], list[Moment]] = {key: [] for key in samplers}
        for size, moments in groupby(self.pairing, self._size_of):
            self.changes_size |= size != self.size
            growth = size[0] * size[1] / (self.size[0] * self.size[1])
            for group in batched(moments, max(1, round(length / max(growth, 1)))):
                chunk: Chunk = {}
                for reach in (*self._reaches, None):
                    covers = (reach or Reach()).covers
                    taken = [m for m in group if covers(m.number, self._reading._chosen)]
                    chunk |= self._passed_on(taken, reach, ("video", *_PAIR))
                yield chunk
                for key, sampler in samplers.items():
                    for moment in taken:
                        ready[key] += sampler.push(moment) if moment.partner or not key[0] else ()
                    if len(ready[key]) >= len(group):
                        yield from self._samples(*key, ready[key], len(group))
                        ready[key] = []
        for key, sampler in samplers.items():
            yield from self._samples(*key, ready[key] + sampler.finish(), length)

    def read(self, moments: Sequence[Moment], views: Collection[View]) -> Chunk:
        """These views of frames of one size. Views that come to the same pixels share them."""
        roles = {view.role for view in views}
        numbered = {role: self._numbered(moments, role) for role in roles}
        chunk, done = Chunk(), dict[object, Codes]()
        for view in filter(lambda view: numbered[view.role], views):
            numbers, frames = map(list, zip(*numbered[view.role], strict=True))
            reader, is_reference = self._reader(view, moments[0]), view.role == "reference"
            step = thinning_step(*reader.shape, view.side) if view.side else 1
            step, staggers = 1 if view.shrink == "average" else step, view.shrink == "stagger"
            if (key := (is_reference, len(frames), reader.key, step, staggers)) not in done:
                reach, chosen = view.selection, self._reading._chosen
                if view.role == "paired" and isinstance(reach, Reach) and not reach.in_video:
                    frames = [frame if n in chosen else None for n, frame in numbered[view.role]]
                done[key] = reader.read(frames, step=step, staggers=staggers)
            chunk[view] = Piece(done[key], numbers)
        for view, (codes, numbers) in chunk.items() if self.has_alpha else ():
            sides = _PAIR if view.role in _PAIR else (view.role,)
            readers = [self._readers[view._replace(role=role)] for role in sides]
            shares = visible_shares(readers, [[f for _, f in numbered[role]] for role in sides])
            chunk[view] = Piece(replace(codes, opacity=shares[sides.index(view.role)]), numbers)
            self._is_transparent |= chunk[view].codes.opacity is not None
        return chunk

    def maps_range(self) -> bool:
        """Whether full-range YUV in either file is mapped to video range."""
        formats = [each.format for each in (self._video, self._reference) if each]
        return not self._coded_luma and any(f.is_full_range and not f.holds_rgb for f in formats)

    def warnings(self) -> list[str]:
        """Each step taken that the user did not ask for. Complete once the chunks are used up."""
        coded = [view.role for view in self._readers if view.is_rendered]
        renderings = {role: self.coding(role)[1].rendering for role in coded}
        own = [each.encoding for role, each in renderings.items() if role != "reference"]
        messages = decoding_warnings(self._video, encodings=dict.fromkeys(own))
        if any(view.role == "video" for view in self._readers):
            messages += profile_notes(self._video.format)
        if self._is_transparent:
            messages.append("some pixels are wholly transparent, and were taken as black")
        if any(each.clamps for each in renderings.values()):
            messages.append("this holds floats; no-reference metrics saw them cut to 0 to 1")
        if self.changes_size:
            is_scaled = any(view.size for view in self._readers)
            outcome = "later frames were scaled to match the first" * is_scaled
            if not all(view.size for view in self._readers):
                outcome += ", except for metrics that judge" if is_scaled else "the metrics judged"
                outcome += " each frame at its own size"
            messages.append(f"the frame size changes midway; {outcome}")
        if scale := self._reading.scale:
            subject = "both were" if self._reference else "it was"
            messages.append("{} scaled to {}×{}, as was asked".format(subject, *scale))
        if self._reference is None or self.pairing.pair is None:
            return messages
        readers = [reader for view, reader in self._readers.items() if view.role == "reference"]
        encodings = [each.encoding for role, each in renderings.items() if role == "reference"]
        texts = decoding_warnings(self._reference, *readers, encodings=encodings)
        messages += [f"reference: {text}" for text in texts]
        if not scale and (size := self.pairing.pair.formats[0].size) != self.paired_size:
            sizes = ["{}×{}".format(*each) for each in (size, self.paired_size)]
            messages.append("the video was scaled from {} to the reference's {}".format(*sizes))
        return [*dict.fromkeys(messages + self.pairing.warnings())]

    def _view(self, metric: Metric, spec: InputSpec, role: Role) -> View:
        size = self._reading.scale or (None if spec.any_size else self.size)
        size, chroma = size if role == "video" else self.paired_size, None
        if spec.signal == "chroma" and role != "video":
            chroma = self.coding("reference")[0].chroma_size(size)
        signal = "rgb" if spec.signal == "color" else spec.signal
        least, selection = 1 if size else metric.min_size, selection_of(metric, self._reading)
        thinning = spec.side, spec.shrink
        return View(role, selection, signal, size, chroma, least, *thinning, spec._is_rendered)

    def _samples(
        self, is_paired: bool, sampling: Sampling, moments: list[Moment], length: int
    ) -> Iterator[Chunk]:
        for _, alike in groupby(moments, self._size_of):
            for group in batched(alike, length):
                yield self._passed_on(group, sampling, _PAIR if is_paired else ("video",))

    def _passed_on(
        self, moments: list[Moment], selection: Selection, roles: Collection[Role]
    ) -> Chunk:
        """Record their numbers, and read the views that take them."""
        for role in roles:
            taken = (m for m in moments if m.partner or role == "video")
            self.numbers[role, selection].extend(
                m.partner[0] if m.partner and role == "reference" else m.number for m in taken
            )
        views = [v for v in self._readers if v.selection == selection and v.role in roles]
        return self.read(moments, views)

    def _numbered(self, moments: Sequence[Moment], role: Role) -> list[tuple[int, Frame]]:
        if role == "video" or (pair := self.pairing.pair) is None:
            return [(m.number, srgb_frame(m.frame)) for m in moments]
        if role == "reference":
            return [m.partner for m in moments if m.partner]
        return [(m.number, pair.cut(m.frame)) for m in moments if m.partner]

    def _size_of(self, moment: Moment) -> Size:
        return self._video.format.turn.size(moment.frame.format.width, moment.frame.format.height)

    def _reader(self, view: View, moment: Moment) -> PixelReader:
        """A view that takes any size gets a new reader when the size changes."""
        width, height = view.size or self._size_of(moment)
        size = max(width, view.least_side), max(height, view.least_side)
        if self._readers[view].size != size:
            self._readers[view] = self._new_reader(view, size)
        return self._readers[view]

    def _new_reader(self, view: View, size: Size) -> PixelReader:
        first, coding = self.coding(view.role)
        return PixelReader(
            first,
            view.signal,
            size=size,
            chroma_size=view.chroma_size,
            coding=coding if view.is_rendered else coding._replace(rendering=Rendering()),
            coded_luma=self._coded_luma,
            pinned=self._pinned,
        )
