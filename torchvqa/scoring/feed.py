"""Decoding a video and its reference once, into each form that some metric needs."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from torchvqa.metrics import Metric
from torchvqa.video.pixels import Codes, PixelReader
from torchvqa.video.reading import batched, decoding_warnings
from torchvqa.video.source import VideoSource


class View(NamedTuple):
    """One form of one of the two files."""

    of_reference: bool
    rgb: bool
    size: tuple[int, int]


class Feed:
    """Pairs frames by their order.

    Full-reference metrics get the video at the reference's size, for as long as both last.
    No-reference metrics get all of it as it is, so a reference never changes their scores.

    Attributes:
        size: The video's ``(width, height)``.
        frames: How many of the video's frames have been passed on.
    """

    def __init__(
        self,
        video: VideoSource,
        reference: VideoSource | None,
        metrics: Iterable[Metric],
        *,
        coded_luma: bool,
    ) -> None:
        self._video, self._reference = video, reference
        self.size = PixelReader(video.first).size
        self.paired_size = PixelReader(reference.first).size if reference else self.size
        self.frames = 0
        self._paired = 0
        self._longer: str | None = None
        metrics = list(metrics)
        self._wants_all = not all(metric.needs_reference for metric in metrics)
        self._readers = {
            view: PixelReader(
                reference.first if reference and view.of_reference else video.first,
                rgb=view.rgb,
                coded_luma=coded_luma,
                size=view.size,
            )
            for metric in metrics
            for view in self.views(metric)
        }

    def views(self, metric: Metric) -> list[View]:
        """What a metric is called with."""
        if metric.needs_reference:
            return [View(which, metric.needs_color, self.paired_size) for which in (False, True)]
        return [View(False, metric.needs_color, self.size)]

    def chunks(self, length: int) -> Iterator[dict[View, Codes]]:
        """Up to ``length`` frames of every view. The reference's may be fewer, or none."""
        references = iter(self._reference or ())
        for frames in batched(self._video, length):
            partners = list(islice(references, len(frames)))
            self._paired += len(partners)
            ran_out = self._reference is not None and len(partners) < len(frames)
            if ran_out:
                self._longer = "the video"
                frames = frames if self._wants_all else frames[: len(partners)]
            self.frames += len(frames)
            yield {
                view: reader.read(partners if view.of_reference else frames)
                for view, reader in self._readers.items()
            }
            if ran_out and not self._wants_all:
                return
        if next(references, None) is not None:
            self._longer = "the reference"

    def warnings(self) -> list[str]:
        """Each step taken that the user did not ask for. Complete once the chunks are used up."""
        own, others = (
            [reader for view, reader in self._readers.items() if view.of_reference == which]
            for which in (False, True)
        )
        messages = decoding_warnings(self._video, *own)
        if self._reference is None:
            return messages
        messages += [f"reference: {text}" for text in decoding_warnings(self._reference, *others)]
        if self.size != self.paired_size:
            sizes = ["{}×{}".format(*size) for size in (self.size, self.paired_size)]
            messages.append("the video was scaled from {} to the reference's {}".format(*sizes))
        rates = self._video.rate, self._reference.rate
        if rates[0] and rates[1] and abs(rates[0] / rates[1] - 1) > 0.002:
            messages.append(
                f"the frame rates differ ({float(rates[0]):.4g} and {float(rates[1]):.4g} in the "
                "reference); frames were paired by their order all the same"
            )
        if self._longer:
            messages.append(
                f"{self._longer} is longer; only the first {self._paired} frames were compared"
            )
        return messages
