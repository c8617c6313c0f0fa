"""The part of a reference that is near the frames being paired, in bounded memory."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice

import numpy as np

from torchvqa.video.pairing.thumbnails import Shrink
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pipes import can_reopen
from torchvqa.video.reading.source import VideoSource

FARTHEST = 250  # Frames that a search goes beyond where the timestamps point.

_SPARE_BYTES = 200_000_000  # For frames that are held only in case they are needed.
_MOST_THUMBNAILS = 1500


class Window:
    """A reference's frames and thumbnails by number. What was let go is decoded again on demand.

    A pipe cannot be, so with one only `has` says which frames are left.

    Attributes:
        times: Those of the frames read so far.
        ended: Whether they are all.
        room: How many frames are held besides those that are expected to be needed.
    """

    def __init__(self, source: VideoSource, shrink: Shrink) -> None:
        self._source, self._shrink = source, shrink
        self._unread = iter(source)
        self._again: Iterator[Frame] = iter(())
        self._again_at = float("inf")
        self._frames: dict[int, Frame] = {}
        self._thumbnails: dict[int, np.ndarray] = {}
        self._is_needed: Callable[[int], bool] = lambda number: True
        self.can_return = can_reopen(source.path)
        self.times, self.period, self.ended = source.times, source.period, False
        self.room = min(_SPARE_BYTES // source.format.size_in_bytes, FARTHEST)
        self.reach(0)

    def expect(self, oldest: int, is_needed: Callable[[int], bool]) -> None:
        """Let go of all before ``oldest``. Frames that are needed stay, even with no room."""
        self._is_needed = is_needed
        for held in (self._frames, self._thumbnails):
            for number in [number for number in held if number < oldest]:
                del held[number]

    def reach(self, number: int) -> int:
        """Read as far as this frame. Returns its number, or the number of frames if less."""
        while len(self.times) <= number and self._read():
            pass
        return min(number, len(self.times))

    def shown_at(self, time: float) -> int:
        """The frame on display. After the last one, that is the number of frames."""
        while self.times[-1] <= time and self._read():
            pass
        if time >= self.times[-1] + self.period:
            return len(self.times)
        return max(0, bisect_right(self.times, time) - 1)

    def time_of(self, number: int) -> float:
        """Beyond either end, frames are taken to go on at the same rate."""
        known = max(0, min(self.reach(number), len(self.times) - 1))
        return self.times[known] + (number - known) * self.period

    def has(self, numbers: Iterable[int]) -> list[int]:
        """Those that can be compared without decoding anything again, and then be had."""
        held: Collection[int] = self._thumbnails if self.can_return else self._frames
        return [number for number in numbers if number in held and number in self._thumbnails]

    def thumbnails(self, numbers: Iterable[int]) -> np.ndarray:
        found = []
        for number in numbers:
            known = self._thumbnails.get(number)
            found.append(self._shrink(self.frame(number)) if known is None else known)
        return np.array(found)

    def frame(self, number: int) -> Frame:
        if number in self._frames:
            return self._frames[number]
        if number < self._again_at:
            self._again, self._again_at = iter(self._source.reopened()), 0
        for frame in islice(self._again, number + 1 - int(self._again_at)):
            if self._is_needed(int(self._again_at)):
                self._keep(int(self._again_at), frame)
            self._again_at += 1
        return frame

    def _read(self) -> bool:
        frame = None if self.ended else next(self._unread, None)
        self.ended = frame is None
        if frame is not None:
            self._keep(len(self.times) - 1, frame)
        return not self.ended

    def _keep(self, number: int, frame: Frame) -> None:
        self._frames[number], self._thumbnails[number] = frame, self._shrink(frame)
        if len(self._frames) > self.room:
            spare = [each for each in self._frames if not self._is_needed(each)]
            if len(spare) > self.room:
                del self._frames[spare[-1] if self.can_return else spare[0]]
        if len(self._thumbnails) > _MOST_THUMBNAILS:
            del self._thumbnails[next(n for n in self._thumbnails if not self._is_needed(n))]
