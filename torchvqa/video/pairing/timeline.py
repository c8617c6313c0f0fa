"""Where in the reference a video may go from one frame to the next, and what each move costs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from torchvqa.video.pairing.window import Window
from torchvqa.video.reading.source import VideoSource

SAME_RATE = 0.002  # So that 24 and 24000/1001, which differ in their labels only, are the same.
TICK = 1e-4  # Seconds. Times closer than this are equal.

# In the units of `Evidence.costs`, which the pictures have to outweigh.
NUDGE_COST = 0.3  # A move that rounding or a poor clock would explain.
SHIFT_COST = 2.5  # Any other; more for a long one.

_JITTER = 0.25  # Of a frame. Steps of two clocks that differ by less are the same step.


class Place(NamedTuple):
    """A frame of the reference, the reference's clock, and how many frames in a row were on it."""

    number: int
    time: float
    shown: int = 1


def rates_differ(video: VideoSource, reference: VideoSource) -> bool:
    return bool(video.rate and reference.rate and abs(video.rate / reference.rate - 1) > SAME_RATE)


class Timeline:
    """The moves from a place, when the video's clock goes on by ``step`` seconds.

    Attributes:
        period: Seconds a frame of the video.
    """

    def __init__(self, video: VideoSource, reference: VideoSource, window: Window) -> None:
        self._window, self._rates_differ = window, rates_differ(video, reference)
        self._is_timed = bool(video.rate and reference.rate)
        self.period = video.period if self._is_timed else reference.period
        # A frame that is due this soon counts as on display, as it does in FFmpeg's fps filter.
        self._early = min(self.period, window.period) / 2 - TICK

    def start(self, time: float) -> Place:
        """The place before a first frame that is shown at this time, and has a step of 0."""
        return Place(self._window.shown_at(time + self._early) - 1, time, 0)

    def onward(self, place: Place, step: float) -> Place:
        """By the timestamps alone."""
        window = self._window
        if place.shown and not self._rates_differ:
            gap = window.time_of(place.number + 1) - window.time_of(place.number)
            if not self._is_timed or (place.shown == 1 and abs(step - gap) < _JITTER * self.period):
                number = window.reach(place.number + 1)
                return Place(number, place.time + gap, 1 + (number == place.number))
        number = window.shown_at(place.time + step + self._early)
        number = max(number, place.number)
        return Place(number, place.time + step, place.shown + 1 if number == place.number else 1)

    def nudges(self, place: Place, onward: Place, *, is_held: bool) -> Iterator[Place]:
        """The other places that need no frame to have been dropped or repeated."""
        if onward.number > place.number and 0 < place.shown < self.most_shown(place.number):
            yield self.moved(onward, place.number)._replace(shown=place.shown + 1)
        near = {onward.number - 1, onward.number + 1} if self._rates_differ else set()
        for number in () if is_held else sorted({place.number + 1, *near} - {onward.number}):
            if number > place.number:
                yield self.moved(onward, number)

    def moved(self, place: Place, number: int) -> Place:
        """Between unequal rates the clock moves as little as it can, and so finds their phase."""
        time = self._window.time_of(number)
        if not self._rates_differ:
            return Place(number, time)
        latest = self._window.time_of(number + 1) - self._early - TICK
        return Place(number, min(max(place.time, time - self._early + TICK), latest))

    def most_shown(self, number: int) -> int:
        """For how many of the video's frames this one of the reference may last."""
        duration = self._window.time_of(number + 1) - self._window.time_of(number)
        slack = 0.02 if self._rates_differ else _JITTER
        return max(1, math.ceil(duration / self.period - slack))

    def skipped(self, before: int, after: int) -> int:
        """How many frames the video lacks between these two, beyond what its rate explains."""
        if after <= before + 1 or not self._rates_differ:
            return max(0, after - before - 1)
        gap = self._window.time_of(after) - self._window.time_of(before + 1)
        leeway = min(self._window.period - 0.75 * self.period, TICK)
        return max(0, min(after - before - 1, int((gap + leeway) / self.period)))
