"""A video and its reference, cut to the same picture and brought to one signal."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from torchvqa.video.options import Box, Reading
from torchvqa.video.pairing.bars import find_fit, shapes_differ
from torchvqa.video.pairing.colours import choose_codings, share_hdr_tags
from torchvqa.video.pairing.thumbnails import Shrink, Thumbnails
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.opening import cropping, lumas
from torchvqa.video.reading.source import Step, VideoSource

_SEARCHED = 100  # Frames in which one with something to see is looked for.
_CONTRAST = 10  # The deviation of its thumbnail, in 8-bit levels.


class Pair:
    """Looks at the start of two sources that have just been opened, and crops the reference.

    The video stays whole, for no-reference metrics. `cut` gives the part that is compared.

    Attributes:
        formats: That of the video, cut, and that of the reference.
        codings: What the samples of each mean, and what to make of them.
        is_cut: Whether either was cropped to fit the other.
        notes: What a user should know about all that.
    """

    def __init__(self, video: VideoSource, reference: VideoSource, reading: Reading) -> None:
        self._sources = video, reference
        self._samples: list[Frame] = []
        self._cutting: Step | None = None
        self.is_cut = False
        self.notes = list(share_hdr_tags(self._sources))
        self._fit([crop is None for crop in (reading.crop, reading.reference_crop)])
        self.formats = self.cut(video.first).format, reference.format
        self.codings, notes = choose_codings(self._sources, reading, self._sampled)
        self.notes += notes
        self._samples = []

    @property
    def doubts_tags(self) -> bool:
        """Whether a note says that the samples contradict a tag."""
        return any(" is tagged " in note for note in self.notes)

    def cut(self, frame: Frame) -> Frame:
        return frame if self._cutting is None else next(self._cutting(iter([frame])))

    def shrinks(self) -> tuple[Shrink, Shrink]:
        """What makes the thumbnails of each source's frames."""
        of_video, of_reference = map(Thumbnails, self.formats, self.formats[::-1], self.codings)
        return (lambda frame: of_video(self.cut(frame))), of_reference

    def _fit(self, may_crop: Sequence[bool]) -> None:
        wholes = tuple(Box(*source.format.size) for source in self._sources)
        aspects = [_shown_aspect(source) for source in self._sources]
        # Frames of one size were made from each other pixel by pixel, unless bars say otherwise.
        if wholes[0] == wholes[1] and not shapes_differ(wholes, aspects):
            return
        samples = self._sampled()
        planes = [next(lumas(s, [f])) for s, f in zip(self._sources, samples, strict=True)]
        fit = find_fit(planes, aspects, may_crop) if any(may_crop) else None
        if fit is None or not fit.loses_nothing:
            if shapes_differ(wholes, aspects) and wholes[0] != wholes[1]:
                sides = zip(
                    ("--crop", "--reference-crop"), fit.boxes if fit else wholes, strict=True
                )
                flags = [f"{flag} {box}" for flag, box in sides if box not in wholes]
                advice = f"; the two match better with {' '.join(flags)}" if flags else ""
                self.notes.append(f"the shapes differ, so the picture was stretched{advice}")
            return
        self.is_cut = True
        for side, (source, box) in enumerate(zip(self._sources, fit.boxes, strict=True)):
            if box == wholes[side]:
                continue
            step = cropping(box, source.format)
            samples[side] = next(step(iter([samples[side]])))
            if side:
                source.apply(step)
            else:
                self._cutting = step
            self.notes.append(
                f"the {'reference' if side else 'video'} has bars or padding that the other "
                f"lacks, so it was cropped to {box} for the comparison"
            )

    def _sampled(self) -> list[Frame]:
        """The video's first frame that shows something, and the reference's of about that time."""
        if not self._samples:
            video, reference = self._sources
            shrink, best = Thumbnails(video.format, video.format), (-1.0, 0, video.first)
            with closing(video.opening(_SEARCHED)) as frames:
                for number, frame in enumerate(frames):
                    if (contrast := float(np.std(shrink(frame)))) > best[0] + 1:
                        best = contrast, number, frame
                    if contrast >= _CONTRAST:
                        break
            ratio = video.period / reference.period if video.rate and reference.rate else 1
            with closing(reference.opening(round(best[1] * ratio) + 1)) as frames:
                for partner in frames:
                    self._samples = [best[2], partner]
        return self._samples


def _shown_aspect(source: VideoSource) -> float:
    return 1 / source.pixel_aspect if source.format.turn.transpose else source.pixel_aspect
