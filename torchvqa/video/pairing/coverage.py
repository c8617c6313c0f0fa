"""How much of a reference was compared, and whether frames are missing or only the rate changed."""

import math
from typing import NamedTuple

import numpy as np

from torchvqa.video.options import Reading
from torchvqa.video.pairing.timeline import SAME_RATE, rates_differ
from torchvqa.video.reading.source import VideoSource

_MOST_MISSING = 0.05


class Coverage(NamedTuple):
    """Counts of the frames that were selected.

    Attributes:
        compared: The reference's frames that have a partner.
        selected: All of its frames.
        due: Those that a video of this frame rate should show.
        partnered: The video's frames that have a partner.
        frames: All of the video's.
        changes_rate: Whether the two really run at different frame rates.
    """

    compared: int
    selected: int
    due: int
    partnered: int
    frames: int
    changes_rate: bool

    @property
    def share(self) -> float:
        return self.compared / self.selected

    @property
    def is_incomplete(self) -> bool:
        lacking = self.due - self.compared, self.frames - self.partnered
        return lacking[0] > _MOST_MISSING * self.due or lacking[1] > _MOST_MISSING * self.frames


class CoverageCounter:
    """Counts the frames from ``start`` to ``stop`` as they are paired, whatever ``every`` is.

    Attributes:
        lacks_end: Whether `total` found that the video stops before the reference does.
    """

    def __init__(self, video: VideoSource, reference: VideoSource, reading: Reading) -> None:
        self._video, self._reference, self._reading = video, reference, reading
        self._frames = self._partnered = self._compared = 0
        self._first = self._last = -1
        self.lacks_end = False

    def see(self, partner: int | None) -> None:
        self._frames += 1
        if partner is not None:
            self._partnered += 1
            self._compared += partner > self._last
            self._first = partner if self._first < 0 else self._first
            self._last = max(self._last, partner)

    def total(self, *, video_outlasts: bool, inserted: int) -> Coverage:
        """Call it while both files are open.

        Args:
            video_outlasts: Whether the video goes on after the reference has ended.
            inserted: How many of the video's frames show nothing of the reference.
        """
        reading, video, reference = self._reading, self._video, self._reference
        is_excerpt, step = reading.is_aligned, self._step()
        asked = math.inf if reading.stop is None else reading.stop - reading.start
        first = self._first if reading.start or is_excerpt else 0
        stop, frames = self._last + 1, self._partnered if is_excerpt else self._frames
        if video_outlasts and not is_excerpt:
            frames = int(max(frames, min(video.length() - reading.start, asked)))
        elif not is_excerpt and self._frames < asked:
            end = min(reference.length(), stop + (asked - self._frames) * step)
            self.lacks_end = round(end) - stop > step
            stop = max(stop, round(end))
        due = stop - first
        if step != 1:
            due = min(due, self._slots(first, stop) - 1)  # Converters round the ends either way.
            frames -= math.ceil(1 / step) * video_outlasts
        partnered = self._partnered - inserted
        return Coverage(self._compared, stop - first, due, partnered, frames, step != 1)

    def _step(self) -> float:
        """The reference's frames for each of the video's.

        Containers state different rates for the same uneven times, so the times have to agree.
        """
        video, reference = self._video, self._reference
        if not rates_differ(video, reference):
            return 1.0
        count = min(len(video.times), len(reference.times))
        gaps = np.subtract(video.times[:count], reference.times[:count])
        allowed = SAME_RATE * video.times[count - 1] + 0.0011
        return 1.0 if np.abs(gaps).max() <= allowed else video.period / reference.period

    def _slots(self, first: int, stop: int) -> int:
        """In how many of the video's frame periods one of these frames of the reference starts."""
        times, period = np.array(self._reference.times[first:stop]), self._video.period
        unread = (stop - first - len(times)) * min(1, self._reference.period / period)
        return len(np.unique(np.floor(times / period + 1e-3))) + int(unread)
