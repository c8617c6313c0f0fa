"""Finding the time offset between two videos by comparing thumbnails of their frames."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from torchvqa.video.pairing.thumbnails import Shrink, differences
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.source import VideoSource

_SEARCHED = 300  # Frames at the start of each file.
_WATCHED, _LAGS = 120, 12  # Frames judged at a time, and the largest shift among them.
_FLOOR = 0.02  # In squared 8-bit levels. Errors below this tell nothing.


class ShiftWatch:
    """Looks at pairs of frames as they pass, for a shift at which they would match far better."""

    def __init__(self, makers: Sequence[Shrink]) -> None:
        self._makers = makers
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        self._judged = self._latest = 0
        self._found: tuple[int, int] | None = None

    def see(self, number: int, frame: Frame, partner: Frame) -> None:
        if self._found is None:
            self._pairs.append((self._makers[0](frame), self._makers[1](partner)))
            self._latest = number
            if len(self._pairs) == _WATCHED:
                self._judge()

    def shift(self) -> tuple[int, int] | None:
        """The frame by which it shows, or 0 if at once; and how far the video is ahead."""
        self._judge()
        return self._found

    def _judge(self) -> None:
        pairs, self._pairs = self._pairs, []
        if len(pairs) < (24 if self._judged else 3):
            return
        video, reference = np.stack(pairs, axis=1)
        errors = differences(video, reference)
        reach = min(_LAGS, len(pairs) // 2)
        # Each shift is compared with none over the same frames of the video.
        gains = {
            lag: (errors.diagonal(lag).mean() + _FLOOR)
            / (errors.diagonal()[max(-lag, 0) : len(pairs) - max(lag, 0)].mean() + _FLOOR)
            for lag in sorted(range(-reach, reach + 1), key=abs)
        }
        best = min(gains, key=gains.__getitem__)
        if gains[best] < 0.6:
            self._found = (self._latest if self._judged else 0, best)
        self._judged += 1


def offset_of_pictures(
    sources: Sequence[VideoSource], makers: Sequence[Shrink], period: float | None
) -> float:
    """The reference's time of the video's first frame, at which their pictures match best.

    Args:
        sources: The video and the reference, like the ``makers`` of their thumbnails.
        period: Count this many seconds for each frame of both, rather than use their timestamps.
    """
    (times, of_video, own_period), (other_times, of_reference, other_period) = (
        _opening(source, shrink, period) for source, shrink in zip(sources, makers, strict=True)
    )
    errors = differences(of_video, of_reference)
    step = min(own_period, other_period)
    borders = (other_times[1:] + other_times[:-1]) / 2 + 1e-4
    least_overlap = max(2, min(len(times), other_times[-1] / own_period + 1) / 3)
    costs = {0.0: np.inf}
    for steps in sorted(
        range(-int(times[-1] / step) - 1, int(other_times[-1] / step) + 2), key=abs
    ):
        moved = times + steps * step
        rows = np.flatnonzero((moved > -step / 2) & (moved < other_times[-1] + step / 2))
        if len(rows) >= least_overlap:
            costs[steps * step] = (
                errors[rows, np.searchsorted(borders, moved[rows])].mean() + _FLOOR
            )
    # Of offsets that match about as well, as they do in a still or a looping scene, the least.
    return next(offset for offset, cost in costs.items() if cost <= 1.05 * min(costs.values()))


def _opening(
    original: VideoSource, shrink: Shrink, period: float | None
) -> tuple[np.ndarray, np.ndarray, float]:
    with original.reopened() as source:
        frames = islice(source.timed(), _SEARCHED)
        times, thumbnails = zip(
            *((t, shrink(f)) for t, f in frames if t < 600 or period), strict=True
        )
    even = np.arange(len(times)) * (period or 0)
    return even if period else np.array(times), np.stack(thumbnails), period or source.period
