"""Finding the time offset between two videos by comparing thumbnails of their frames."""

from dataclasses import replace
from itertools import islice

import av
import numpy as np
import torch
from scipy.spatial.distance import cdist

from torchvqa.video.options import Reading
from torchvqa.video.reading.pixels import PixelReader
from torchvqa.video.reading.source import VideoSource

_SIDE = 32
_SEARCHED = 300  # Frames at the start of each file.
_WATCHED, _LAGS = 120, 12  # Frames judged at a time, and the largest shift among them.
_FLOOR = 0.02  # In squared 8-bit levels. Errors below this tell nothing.


class _Thumbnails:
    def __init__(self, first: av.VideoFrame) -> None:
        self._reader = PixelReader(first)

    def __call__(self, frame: av.VideoFrame) -> np.ndarray:
        """Luma in 8-bit levels, averaged over a grid that is the same at every size."""
        codes = self._reader.read([frame], step=max(1, min(self._reader.size) // (8 * _SIDE)))
        planes = codes.values.numpy()
        for axis in (3, 2):
            edges = np.arange(_SIDE + 1) * planes.shape[axis] // _SIDE
            sizes = np.diff(edges).clip(1).astype(np.float32).reshape(-1, *[1] * (3 - axis))
            planes = np.add.reduceat(planes, edges[:-1], axis, dtype=np.float32) / sizes
        return replace(codes, values=torch.from_numpy(planes)).to_float().numpy().ravel() * 255


class ShiftWatch:
    """Looks at pairs of frames as they pass, for a shift at which they would match far better."""

    def __init__(self, video: av.VideoFrame, reference: av.VideoFrame) -> None:
        self._makers = _Thumbnails(video), _Thumbnails(reference)
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        self._judged = self._latest = 0
        self._found: tuple[int, int] | None = None

    def see(self, number: int, frame: av.VideoFrame, partner: av.VideoFrame) -> None:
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
        errors = cdist(video, reference, "sqeuclidean") / _SIDE**2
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


def offset_of_pictures(video: str, reference: str, reading: Reading, period: float | None) -> float:
    """The reference's time of the video's first frame, at which their pictures match best.

    Args:
        period: Count this many seconds for each frame of both, rather than use their timestamps.
    """
    (times, ours, own_period), (other_times, theirs, other_period) = (
        _opening(path, options, period)
        for path, options in ((video, reading), (reference, reading.of_reference))
    )
    errors = cdist(ours, theirs, "sqeuclidean") / _SIDE**2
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
    path: str, reading: Reading, period: float | None
) -> tuple[np.ndarray, np.ndarray, float]:
    with VideoSource(path, reading) as source:
        shrink = _Thumbnails(source.first)
        frames = islice(source.timed(), _SEARCHED)
        times, thumbnails = zip(
            *((t, shrink(f)) for t, f in frames if t < 600 or period), strict=True
        )
    even = np.arange(len(times)) * (period or 0)
    return even if period else np.array(times), np.stack(thumbnails), period or source.period
