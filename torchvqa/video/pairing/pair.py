"""A video and its reference, cut to the same picture and brought to one signal."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from torchvqa.video.options import Box, Reading
from torchvqa.video.pairing.bars import find_fit, shapes_differ
from torchvqa.video.pairing.colours import choose_codings, share_hdr_tags
from torchvqa.video.pairing.meanings import SIDES, Change, of_lost_tags, of_profiles
from torchvqa.video.pairing.thumbnails import Shrink, Thumbnails
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.opening import cropping
from torchvqa.video.reading.pixels import lumas
from torchvqa.video.reading.source import Step, VideoSource

_SEARCHED = 100  # Frames in which one with something to see is looked for.
_CONTRAST = 10  # The deviation of its thumbnail, in 8-bit levels.


class Pair:
    """Looks at the start of two sources that have just been opened, and fits the reference.

    The video stays whole, for no-reference metrics. `cut` gives what is compared.

    Attributes:
        formats: That of the video, cut, and that of the reference.
        codings: What the samples of each mean, and what to make of them.
        changes_frames: Whether either was cropped or converted to fit the other.
        corners: Where the part of each that is compared begins in its file's frames.
        wrong_tags: A sentence, if one lost the tags or the profile that the other has.
        notes: What a user should know about all that.
    """

    def __init__(self, video: VideoSource, reference: VideoSource, reading: Reading) -> None:
        self._sources = video, reference
        self._samples: list[Frame] = []
        self._steps: list[Step] = []
        self.changes_frames, self.corners = False, [video.corner, reference.corner]
        self.wrong_tags: str | None = None
        self.notes = list(share_hdr_tags(self._sources))
        self._fit([crop is None for crop in (reading.crop, reading.reference_crop)])
        self.formats = self.cut(video.first).format, reference.format
        hold_tags = video.holds_tags, reference.holds_tags
        self._make([*of_profiles(self.formats, hold_tags, self._sampled)])
        self._make([*of_lost_tags(self.formats, self._sampled)])
        self.codings, notes = choose_codings(self.formats, video.path, reading, self._sampled)
        self.notes += notes
        self._samples = []

    @property
    def doubts_tags(self) -> bool:
        """Whether a note says that the samples contradict a tag."""
        return any(" is tagged " in note for note in self.notes)

    @property
    def shape(self) -> float:
        """The video's width over its height as it is shown, over the same of the reference."""
        sides = zip(self._sources, self.formats, strict=True)
        own, other = (_shown_aspect(source) * f.size[0] / f.size[1] for source, f in sides)
        return own / other

    def cut(self, frame: Frame) -> Frame:
        for step in self._steps:
            frame = next(step(iter([frame])))
        return frame

    def shrinks(self) -> tuple[Shrink, Shrink]:
        """What makes the thumbnails of each source's frames."""
        of_video, of_reference = map(Thumbnails, self.formats, self.formats[::-1], self.codings)
        return (lambda frame: of_video(self.cut(frame))), of_reference

    def _make(self, changes: Sequence[Change]) -> None:
        for side, step, note, is_fault in changes:
            self.changes_frames = True
            if self._samples:
                self._samples[side] = next(step(iter([self._samples[side]])))
            (self._sources[1].apply if side else self._steps.append)(step)
            self.wrong_tags = note if is_fault else self.wrong_tags
            self.notes += [note] * (not is_fault)
            self.formats = self.cut(self._sources[0].first).format, self._sources[1].format

    def _fit(self, may_crop: Sequence[bool]) -> None:
        wholes = tuple(Box(*source.format.size) for source in self._sources)
        aspects = [_shown_aspect(source) for source in self._sources]
        # Frames of one size were made from each other pixel by pixel, unless bars say otherwise.
        if wholes[0] == wholes[1] and not shapes_differ(wholes, aspects):
            return
        samples = self._sampled()
        planes = [next(lumas(s.format, [f])) for s, f in zip(self._sources, samples, strict=True)]
        fit = find_fit(planes, aspects, may_crop) if any(may_crop) else None
        if fit is None or not fit.loses_nothing:
            if shapes_differ(wholes, aspects) and wholes[0] != wholes[1]:
                self.notes.append("the shapes differ, so the picture was stretched")
            return
        for side, (source, box) in enumerate(zip(self._sources, fit.boxes, strict=True)):
            if box != wholes[side]:
                note = (
                    f"{SIDES[side]} has bars or padding that the other lacks, so it was cropped "
                    f"to {box} for the comparison"
                )
                self._make([Change(side, cropping(box, source.format), note)])
                self.corners[side] = box.x, box.y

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
                    self._samples = [self.cut(best[2]), partner]
        return self._samples


def _shown_aspect(source: VideoSource) -> float:
    return 1 / source.pixel_aspect if source.format.turn.transpose else source.pixel_aspect
