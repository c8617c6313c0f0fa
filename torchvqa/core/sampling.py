"""Choosing evenly spaced frames for a metric that is too slow to measure them all.

The choice depends only on the clip's length and frame rate. A stream does not know its length, so
`FrameSampler` holds a few frames back until it is clear whether they are needed.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

_T = TypeVar("_T")

_LEAST_SAMPLES = 3
# Frames in about a second of ordinary video. It is odd, so that the samples do not all fall on the
# same kind of frame in a codec's groups of 2, 4, 8 or 16.
_SECOND = 27


@dataclass(frozen=True)
class Sampling:
    """One frame in ``every``, or by default about one a second and at least three.

    Example:
        >>> list(Sampling().chosen(100)), list(Sampling().chosen(10)), list(Sampling(4).chosen(10))
        ([13, 40, 67, 94], [1, 4, 7], [0, 4, 8])
    """

    every: int | None = None

    def chosen(self, count: int, rate: float | None = None) -> range:
        """The positions of the samples among ``count`` frames."""
        return self.choices(count, rate)[0]

    def for_shots(self, rate: float | None) -> "Sampling":
        """By default an odd step of about 0.4 s, so that short shots get a sample."""
        return Sampling(self.every or round(0.4 * (rate or _SECOND)) | 1)

    def choices(self, count: int, rate: float | None) -> list[range]:
        """The samples of ``count`` frames, then the sparser ones that a longer clip could get."""
        if self.every is not None:
            return [range(0, count, self.every)]
        rate = rate or _SECOND
        # Rates from 20 to 40 share a stride, so that a file scores as the tensor of its frames.
        widest = max(1, round(rate)) if rate < 20 else _SECOND * round(rate / _SECOND)
        strides = [3**power for power in range(6) if 3**power < widest] + [widest]
        ranges = [range(stride // 2, count, stride) for stride in strides]
        enough = [i for i, samples in enumerate(ranges) if len(samples) >= _LEAST_SAMPLES]
        return ranges[max(enough, default=0) :]


class FrameSampler(Generic[_T]):
    """Picks from a stream the frames that `Sampling.chosen` would pick from all of it."""

    def __init__(self, sampling: Sampling, rate: float | None = None) -> None:
        self._sampling, self._rate = sampling, rate
        self._held: dict[int, _T] = {}
        self._count = 0

    def wants_next(self) -> bool:
        """Whether the next frame may turn out to be a sample."""
        choices = self._sampling.choices(self._count + 1, self._rate)
        return any(self._count in samples for samples in choices)

    def push(self, frame: _T) -> list[_T]:
        """Take the next frame, and return those that are now sure to be samples."""
        self._held[self._count] = frame
        self._count += 1
        choices = self._sampling.choices(self._count, self._rate)
        self._held = {i: held for i, held in self._held.items() if any(i in c for c in choices)}
        return self.finish() if len(choices) == 1 else []

    def finish(self) -> list[_T]:
        """The remaining samples, if the stream ends here."""
        samples, held, self._held = self._sampling.chosen(self._count, self._rate), self._held, {}
        return [frame for index, frame in held.items() if index in samples]
