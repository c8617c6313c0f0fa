"""Reading a video and its reference in chunks, in each form (luma, RGB) that a metric needs."""

from array import array
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

from torchvqa.metrics import Metric
from torchvqa.runtime.iterators import batched
from torchvqa.video.options import Reading
from torchvqa.video.pairing.frames import Moment, Pairing
from torchvqa.video.reading.pixels import Codes, PixelReader
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.reading.whole_file import decoding_warnings


class View(NamedTuple):
    """One form of one of the two files. ``paired`` is the video's frames that have a partner."""

    role: Literal["video", "paired", "reference"]
    rgb: bool
    size: tuple[int, int]


Chunk = dict[View, Codes]


class ChunkReader:
    """Full-reference metrics get the video at the reference's size, wherever the two pair up.

    No-reference metrics get all of it as it is, so a reference never changes their scores.

    Attributes:
        size: The video's ``(width, height)``.
        numbers: By role, the number in its file of each frame that has been passed on.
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
        self.size = PixelReader(video.first).size
        self.paired_size = PixelReader(reference.first).size if reference else self.size
        self.numbers = {role: array("q") for role in ("video", "paired", "reference")}
        self.pairing = Pairing(
            video,
            reference,
            reading,
            wants_all=not all(metric.needs_reference for metric in metrics),
            repeats_still=all(m.takes_still_reference for m in metrics if m.needs_reference),
        )
        self._readers = {
            view: PixelReader(
                reference.first if reference and view.role == "reference" else video.first,
                rgb=view.rgb,
                coded_luma=coded_luma,
                size=view.size,
                pinned=pinned,
            )
            for metric in metrics
            for view in self.views(metric)
        }

    def views(self, metric: Metric) -> list[View]:
        """What a metric is called with."""
        if metric.needs_reference:
            return [
                View(role, metric.needs_color, self.paired_size) for role in ("paired", "reference")
            ]
        return [View("video", metric.needs_color, self.size)]

    def chunks(self, length: int) -> Iterator[Chunk]:
        """Up to ``length`` frames of every view. The paired ones may have fewer, or none."""
        return map(self.read, batched(self.pairing, length))

    def read(self, moments: Sequence[Moment]) -> Chunk:
        numbered = {
            "video": [(m.number, m.frame) for m in moments],
            "paired": [(m.number, m.frame) for m in moments if m.partner],
            "reference": [m.partner for m in moments if m.partner],
        }
        for role, frames in numbered.items():
            self.numbers[role].extend(number for number, _ in frames)
        chunk: Chunk = {}
        for view, reader in sorted(self._readers.items(), reverse=True):  # The whole video first.
            whole = chunk.get(view._replace(role="video"))
            if whole and view.role == "paired" and len(numbered["paired"]) == len(moments):
                chunk[view] = whole
            else:
                chunk[view] = reader.read([frame for _, frame in numbered[view.role]])
        return chunk

    def warnings(self) -> list[str]:
        """Each step taken that the user did not ask for. Complete once the chunks are used up."""
        own, others = (
            [
                reader
                for view, reader in self._readers.items()
                if (view.role == "reference") == which
            ]
            for which in (False, True)
        )
        messages = decoding_warnings(self._video, *own)
        if self._reference is None:
            return messages
        messages += [f"reference: {text}" for text in decoding_warnings(self._reference, *others)]
        if self.size != self.paired_size:
            sizes = ["{}×{}".format(*size) for size in (self.size, self.paired_size)]
            messages.append("the video was scaled from {} to the reference's {}".format(*sizes))
        return messages + self.pairing.warnings()
