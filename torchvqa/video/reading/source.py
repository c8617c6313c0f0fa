"""A video's frames with their times, after any crop or deinterlacing."""

import math
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from itertools import chain, islice
from typing import Self

from torchvqa.errors import FetchError, VideoError
from torchvqa.storage.names import Input
from torchvqa.video.lifetime import drop_locals
from torchvqa.video.options import Reading
from torchvqa.video.reading.decoder import Decoder, Frames
from torchvqa.video.reading.decoder import PathLike as PathLike
from torchvqa.video.reading.filters import woven
from torchvqa.video.reading.formats import FrameFormat
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pipes import can_reopen
from torchvqa.video.reading.streams.file_facts import FileFacts

Step = Callable[[Iterator[Frame]], Iterator[Frame]]


_OPENING, _OPENING_OF_PIPE = 300, 20  # Frames. Those of a pipe have to be held.


@contextmanager
def _as_far_as_it_reads() -> Iterator[None]:
    try:
        yield
    except FetchError:
        raise
    except VideoError:
        return


class VideoSource(Decoder):
    """The frames of a file, an image sequence or standard input (``-``), to be iterated once.

    Use it as a context manager. Leaving the block frees the file, the decoder and its threads.

    Attributes:
        deinterlaced: Whether a step has made whole frames of an interlaced video's fields.
        corner: Where a crop that was asked for begins in the file's frames.
        times: The time of each frame that was iterated over, as in `timed`.
    """

    def __init__(
        self, path: Input, reading: Reading | None = None, *, keeps_frames: bool = False
    ) -> None:
        self.deinterlaced = self._is_used_up = False
        self.times, self._twin = array("d"), ExitStack()
        self._steps: list[tuple[Step, Fraction | int]] = []
        self.corner = 0, 0
        super().__init__(path, reading, keeps_frames=keeps_frames)
        if self._holds_fields:
            self.apply(woven, multiplies=Fraction(1, 2))

    def __iter__(self) -> Iterator[Frame]:
        return (frame for _, frame in self.timed())

    def timed(self) -> Iterator[tuple[float, Frame]]:
        """Each frame with its time since the first, in seconds, which always rises.

        Containers round times, often to a millisecond; that is undone. Where a time is missing or
        the clock jumps, as it does in a raw stream or in joined ones, the frame rate stands in.
        """
        period, start, last = self.period, None, -math.inf
        for frame in chain([self.first], self._frames):
            expected = max(last + period, 0)
            stamp = frame.stamp
            if stamp is not None and (
                start is None or not 0 < stamp - start - last <= self._longest_step
            ):
                start = stamp - expected
            time = expected if stamp is None or start is None else stamp - start
            on_grid = round(time / period) * period
            last = on_grid if abs(time - on_grid) < 0.0011 and on_grid > last else time
            self.times.append(last)
            yield last, frame
        self._is_used_up = True

    def apply(self, step: Step, *, multiplies: Fraction | int = 1) -> None:
        """Pass every frame through a step, which ``multiplies`` their number. Call it first."""
        self._steps.append((step, multiplies))
        self._frames = step(chain([self.first], self._frames))
        if (first := next(self._frames, None)) is None:
            self.close()
            raise VideoError(f"{self.path}: it has too few fields for a whole frame")
        self.first = first
        self.rate = self.rate and self.rate * multiplies
        self.expected_frames = self.expected_frames and int(self.expected_frames * multiplies)

    def reopened(self) -> "VideoSource":
        """The same frames from their start. A pipe cannot give them again.

        It is closed with this source, or by the next call.
        """
        self._twin.close()
        twin = self._twin.enter_context(VideoSource(self.path, self._reading))
        for step, multiplies in self._steps[len(twin._steps) :]:
            twin.apply(step, multiplies=multiplies)
        return twin

    @property
    def format(self) -> FrameFormat:
        """That of the first frame."""
        return self.first.format

    @property
    def changes(self) -> str:
        """The steps applied. Sources of one file that agree in this give the same frames."""
        return repr(self._steps)

    @property
    def bitrate(self) -> float | None:
        """Of the stream, as far as it was iterated over. None for images, or with no frame rate."""
        frames = math.ceil(len(self.times) / self._multiplied)
        is_whole = self._read.has_ended and frames >= self.decoded
        sizes = self._read.sizes if is_whole else self._read.sizes[:frames]
        if not (self.rate and sizes and self.times):
            return None
        return 8 * sum(sizes) / self._seconds

    @property
    def file_facts(self) -> FileFacts:
        """The duration is that of its frames if they were all read, and else the header's."""
        facts = self._facts
        seconds = self._seconds if self._is_used_up else facts.duration
        if seconds is None and self.expected_frames:
            seconds = self.expected_frames * self.period
        duration = round(seconds, 3) if seconds and facts.fps else None
        rate = facts.fps
        if rate and self._is_used_up:
            # What a file with uneven times states may be only the unit of its clock.
            mean = len(self.times) / self._multiplied / self._seconds
            rate = rate if math.isclose(rate, mean, rel_tol=0.1) else mean
        return facts._replace(duration=duration, fps=rate and round(rate, 3))

    @property
    def _seconds(self) -> float:
        """So far. The last frame lasts as long as the one before it."""
        last = self.times[-1] - self.times[-2] if len(self.times) > 1 else self.period
        return self.times[-1] - self.times[0] + last

    @property
    def _multiplied(self) -> Fraction | int:
        return math.prod((multiplies for _, multiplies in self._steps))

    def length(self) -> int:
        """How many frames it has. Call it last, since it may use up the remaining ones.

        A file is not decoded for this, unless its packets may be fields.
        """
        if self._is_used_up:
            return len(self.times)
        if self._is_sequence:
            return (self.expected_frames or 0) - self._skipped_images
        if not can_reopen(self.path):
            return len(self.times) + sum(1 for _ in self._frames)
        if (self.expected_frames or 0) > len(self.times) + _OPENING:
            return self.expected_frames or 0  # A count that is a little wrong is of no matter here.
        with _as_far_as_it_reads(), self.reopened() as twin:
            twin._only_counts = not self.interlaced
            frames = sum(1 for _ in twin)
            frames += int(twin._counted * self._multiplied)
            return max(frames, len(self.times))
        return len(self.times)

    def opening(self, most: int = _OPENING) -> Frames:
        """Look at the first frames without using them up. Close it if you stop early."""
        yield self.first
        if most == 1:
            return
        if can_reopen(self.path):
            with _as_far_as_it_reads(), self.reopened() as twin:
                yield from islice(twin, 1, most)
        else:
            held = list(islice(self._frames, min(most, _OPENING_OF_PIPE) - 1))
            self._frames = chain(held, self._frames)
            yield from held

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.close()
        drop_locals(error)

    def close(self) -> None:
        self._twin.close()
        super().close()
