"""Finding the time offset between two videos by comparing thumbnails of their frames."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice, pairwise, takewhile
from statistics import median
from typing import NamedTuple

import numpy as np

from torchvqa.runtime.iterators import batched
from torchvqa.video.pairing.thumbnails import Shrink, differences
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.source import VideoSource

_SEARCHED, _LONGEST = 300, 600  # The frames, and at most the seconds, that are looked for.
_FIRST, _CLEARLY = 4, 0.2  # So many first frames settle the start, if they match this much better.
_NEAR = 3  # Steps around each frame's time.
_NEAR_ENOUGH, _REVERSED = 1.05, 2.0  # By how much a later match must be better to win.
_SURE, _STANDS_OUT = 0.5, 0.03  # A match ends the search with this error, and share of the usual.
_WATCHED, _LAGS = 120, 12  # Frames judged at a time, and the largest shift among them.
_FLOOR = 0.02  # In squared 8-bit levels. Errors below this tell nothing.

_Timed = tuple[float, np.ndarray]


class _Match(NamedTuple):
    cost: float
    offset: float
    is_sure: bool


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
    best = _Match(np.inf, 0.0, False)
    # Either may begin far into the other.
    for sign in (1, -1):
        (own, other), (shrink, its_shrink) = sources[::sign], makers[::sign]
        with closing(_timed_thumbnails(own, shrink, period)) as frames:
            opening = list(islice(takewhile(lambda each: each[0] < _LONGEST, frames), _SEARCHED))
        with closing(_timed_thumbnails(other, its_shrink, period)) as frames:
            for match in _matches(opening, frames, period or own.period, period or other.period):
                # Of offsets that match about as well, as in a still or looping scene, the first.
                if match.cost * (_NEAR_ENOUGH if sign > 0 else _REVERSED) < best.cost:
                    best = match._replace(offset=sign * match.offset)
                if best.is_sure:
                    return best.offset
    return best.offset


def _matches(
    opening: list[_Timed], frames: Iterator[_Timed], own_period: float, other_period: float
) -> Iterator[_Match]:
    """The best place of one file's opening in each stretch of the other's frames."""
    times, thumbnails = map(np.array, zip(*opening, strict=True))
    step = min(own_period, other_period)
    held, errors = np.zeros(0), np.zeros((len(times), 0))
    first = -int(times[-1] / step) - 1
    for block, following in pairwise(chain(batched(frames, _SEARCHED), [None])):
        assert block is not None
        block_times, others = map(np.array, zip(*block, strict=True))
        held = np.append(held, block_times)
        errors = np.hstack([errors, differences(thumbnails, others)])
        stop = int((held[-1] - (times[-1] if following else 0)) / step) + (0 if following else 2)
        borders = (held[1:] + held[:-1]) / 2 + 1e-4
        least_overlap = max(2, min(len(times), held[-1] / own_period + 1) / 3)
        # Nothing can match inside a long gap of the clock.
        starts = np.rint(held / step).astype(int)[:, None] + np.arange(-_NEAR, _NEAR + 1)
        tried = {*range(first, min(stop, first + 10 * _SEARCHED)), *starts.ravel().tolist()}
        costs, at_first = {}, {}
        for steps in sorted((each for each in tried if first <= each < stop), key=abs):
            moved = times + steps * step
            rows = np.flatnonzero((moved > -step / 2) & (moved < held[-1] + step / 2))
            if len(rows) >= least_overlap:
                along = errors[rows, np.searchsorted(borders, moved[rows])] + _FLOOR
                costs[steps * step], at_first[steps * step] = along.mean(), along[:_FIRST].mean()
        if costs:
            least = min(costs.values())
            offset = next(each for each, cost in costs.items() if cost <= _NEAR_ENOUGH * least)
            # Frames that were dropped later pull the best offset away from the true start.
            near = (each for each in costs if abs(each - offset) < _LAGS * step)
            start = min(near, key=at_first.__getitem__)
            offset = start if at_first[start] < _CLEARLY * at_first[offset] else offset
            yield _Match(least, offset, least < min(_SURE, _STANDS_OUT * median(costs.values())))
        first = max(first, stop)
        kept = max(0, int(np.searchsorted(held, first * step)) - 1)
        held, errors = held[kept:], errors[:, kept:]


def _timed_thumbnails(
    original: VideoSource, shrink: Shrink, period: float | None
) -> Generator[_Timed, None, None]:
    with original.reopened() as source:
        for number, (time, frame) in enumerate(source.timed()):
            yield number * period if period else time, shrink(frame)
