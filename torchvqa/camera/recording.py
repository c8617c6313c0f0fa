"""One pass over a recording: find the chart, follow it, and keep the fields worth measuring."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Literal, NamedTuple

from torchvqa.camera.fields import Box, Field
from torchvqa.camera.finding import find_square, has_texture
from torchvqa.camera.tracking import REGION, Position, Tracker
from torchvqa.errors import VideoError
from torchvqa.runtime.iterators import prefetched
from torchvqa.video.reading.pixels import PixelReader
from torchvqa.video.reading.source import PathLike, VideoSource
from torchvqa.video.reading.whole_file import decoding_warnings

Scan = Literal["auto", "progressive", "interlaced"]
Roi = tuple[int, int, int, int]

LEAST_SIDE = 128
_TINY_SIDE = 32
_SEARCH_EVERY = 5  # Frames.
_CENTRAL = 0.2  # How far from the frame's centre the chart's may be, as a share of the frame.
_KEPT_PIXELS, _KEPT_FIELDS = 150_000_000, 64
_COMBED = 1.15


class Sighting(NamedTuple):
    field: Field
    box: Box

    @property
    def off_centre(self) -> float:
        return max(
            abs(at / size - 0.5) for at, size in zip(self.box.centre, self.field.size, strict=True)
        )


@dataclass
class Sightings:
    """The position in every field, and an even sample of the fields themselves."""

    positions: list[Position] = field(default_factory=list)
    kept: list[Sighting] = field(default_factory=list)
    _stride: int = 1

    def add(self, sighting: Sighting) -> None:
        picture = sighting.field
        if len(self.positions) % self._stride == 0:
            self.kept.append(sighting)
        self.positions.append(Position(picture.time, picture.parity, *sighting.box.centre))
        if len(self.kept) > min(_KEPT_FIELDS, max(2, _KEPT_PIXELS // math.prod(picture.size))):
            self.kept, self._stride = self.kept[::2], 2 * self._stride


class Recording:
    """What a file shows of the chart.

    Attributes:
        sightings: Where the chart is whole and near the centre, or failing that, whole.

    Raises:
        VideoError: The file cannot be read, shows no chart, or shows one too small.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        seed: int = 0,
        roi: Roi | None = None,
        scan: Scan = "auto",
        progress: Callable[[int, int | None], None] | None = None,
    ) -> None:
        self.warnings: list[str] = []
        with VideoSource(path) as source:
            self.path = source.path
            reader = PixelReader(source.format)
            self.size = reader.size
            turned = source.format.turn.transpose
            self.pixel_aspect = 1 / source.pixel_aspect if turned else source.pixel_aspect
            self._line_axis = int(turned)
            self._flagged = scan == "interlaced" or source.first.is_interlaced
            with prefetched(self._frames(source, reader, progress)) as frames:
                backlog, box = (
                    self._search(frames, seed) if roi is None else self._given(frames, roi)
                )
                self.interlaced = scan == "interlaced" or (
                    scan == "auto" and (self._flagged or self._is_combed(backlog[-1], box))
                )
                tracker = Tracker(self._fields(backlog[-1])[0], box)
                self.sightings = self._follow(chain(backlog, frames), tracker, roi is not None)
        self.frames, self.damaged = source.decoded, source.damaged
        self.warnings += decoding_warnings(source, reader, as_fields=True)

    def _frames(
        self,
        source: VideoSource,
        reader: PixelReader,
        progress: Callable[[int, int | None], None] | None,
    ) -> Iterator[Field]:
        for time, frame in source.timed():
            codes = reader.read([frame])
            is_plain = codes.peak == 255 and codes.is_as_coded
            levels = codes.values if is_plain else codes.to_float().mul_(255)
            yield Field(levels[0, 0], time, (1.0, self.pixel_aspect))
            if progress is not None:
                progress(source.decoded, source.expected_frames)

    def _search(self, frames: Iterator[Field], seed: int) -> tuple[list[Field], Box]:
        """The frames since the last search that failed, and the chart's box in the last of them."""
        backlog: list[Field] = []
        samples: dict[int, Field] = {}  # A few frames from all over, in case the search fails.
        for index, frame in enumerate(frames):
            backlog.append(frame)
            if index % _SEARCH_EVERY == 0:
                # Two fields that are far apart blur each other, marked as interlaced or not.
                if self._flagged or index % (2 * _SEARCH_EVERY):
                    frame = frame.split(self._line_axis)[0]
                if box := find_square(frame, 0.9 * LEAST_SIDE, seed=seed):
                    return backlog, self._large_enough(box)
                backlog = []
                samples[index] = frame
                if len(samples) > 8:
                    samples = dict(list(samples.items())[::2])
        for frame in backlog[-1].split(self._line_axis)[:1] if backlog else []:
            if box := find_square(frame, 0.9 * LEAST_SIDE, seed=seed):
                return backlog, self._large_enough(box)
        for frame in samples.values():
            least = max(_TINY_SIDE, max(frame.size) / 60)
            if box := find_square(frame, least, LEAST_SIDE, seed=seed):
                self._large_enough(box)
        raise VideoError(
            f"{self.path}: no dead-leaves chart was found. Its square must be whole, upright, at "
            f"least {LEAST_SIDE} pixels wide and in a plain margin; or give its place as the roi"
        )

    def _given(self, frames: Iterator[Field], roi: Roi) -> tuple[list[Field], Box]:
        (x, y, width, height), first = roi, next(frames)
        if not Box(y, x, height, width).inside(self.size[::-1]):
            raise VideoError(
                f"{self.path}: the roi {x},{y},{width},{height} is not inside the frame, "
                f"which is {self.size[0]}×{self.size[1]}"
            )
        box = self._large_enough(Box(y, x * self.pixel_aspect, height, width * self.pixel_aspect))
        if not has_texture(first, box):
            raise VideoError(f"{self.path}: the roi holds no texture in the first frame")
        return [first], box

    def _large_enough(self, box: Box) -> Box:
        if min(box[2:]) < 0.97 * LEAST_SIDE:
            raise VideoError(
                f"{self.path}: the chart is too small: its texture is about {min(box[2:]):.0f} "
                f"pixels across, and must be at least {LEAST_SIDE}; move closer or print it larger"
            )
        return box

    def _is_combed(self, frame: Field, box: Box) -> bool:
        """Whether lines are more like those two away than like their neighbours."""
        lines = frame.crop(box.scaled(REGION)).values.float().movedim(self._line_axis, 0)
        near, far = ((lines[gap:] - lines[:-gap]).square().mean() for gap in (1, 2))
        if combed := bool(near > _COMBED * far):
            self.warnings.append("the file is not marked as interlaced, but it is; it was split")
        return combed

    def _fields(self, frame: Field) -> list[Field]:
        return frame.split(self._line_axis) if self.interlaced else [frame]

    def _follow(self, frames: Iterator[Field], tracker: Tracker, is_given: bool) -> Sightings:
        central, elsewhere = Sightings(), Sightings()
        for picture in chain.from_iterable(map(self._fields, frames)):
            if (box := tracker.locate(picture)) is None:
                continue
            sighting = Sighting(picture, box)
            if sighting.off_centre <= _CENTRAL:
                central.add(sighting)
                elsewhere.kept.clear()
            elif not central.kept:
                elsewhere.add(sighting)
        if not central.kept and not elsewhere.kept:
            raise VideoError(f"{self.path}: the chart is never wholly in the frame")
        if not central.kept and not is_given:
            self.warnings.append(
                "the chart is never near the centre, so the lens's edges weigh on the scores"
            )
        return central if central.kept else elsewhere
