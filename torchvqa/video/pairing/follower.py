"""Pairing by timestamps and then by pictures, through dropped, repeated and frozen frames.

This is a tracker. Its state is a *place*: the reference's frame that the video is showing.

1. The timestamps predict the places of the next 12 frames (`Timeline`).
2. Each frame's thumbnail is compared with those of the reference's frames near its prediction. The
   cost of a pair is 0 for the best match, and grows with the log of its error (`Evidence`).
3. Viterbi's search finds the cheapest sequence of places (`cheapest_path`). Following the
   timestamps is free, and a jump costs `SHIFT_COST`, so the pictures have to outweigh the clock.
4. The first 6 places are settled, and the rest are weighed again with the frames that follow.

For example, a video lost the reference's frame 2, and its timestamps have no gap:

    video frame       0    1    2    3    4
    predicted place   0    1    2    3    4
    cost there        0    0    7    7    7     21 in all
    best place        0    1    3    4    5
    cost there        0    0    0    0    0     2.5 in all, for one jump

The second sequence wins, and `Slips` records one dropped frame. In a still scene every cost is near
0, so no jump pays and the timestamps stand. A frame that repeats the one before says nothing about
its time, so it is excused its cost: a frozen video stays on the clock, and is scored as damaged.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise, takewhile
from statistics import median
from typing import NamedTuple

import numpy as np

from torchvqa.video.pairing.matching import FLOOR, MOVED, Evidence, cheapest_path
from torchvqa.video.pairing.slips import Slips
from torchvqa.video.pairing.thumbnails import Shrink
from torchvqa.video.pairing.timeline import SHIFT_COST, Place, Timeline
from torchvqa.video.pairing.window import FARTHEST, Window
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.source import VideoSource

Numbered = tuple[int, Frame]

_BLOCK = 12  # Frames weighed together. The first half is then settled.
_REACH = 8  # How far either way of the timestamps their partners are looked for at first.
_BEHIND = 48  # The same backwards, while a still scene leaves it open how late the video is.
_TAIL = 3  # When this many last frames of a block match badly, the search goes further.
_WORSE = 4  # A match is bad at this many times the usual error.
_SHORT_STALL = 3  # A picture that is late by more frames than this has frozen.
_RULED_OUT = 1.0  # The cost at which a frame is clearly not the partner.
# An encoder that is short of bits skips a frame here and there. So a freeze is a fault only after
# this many frames, or at once if the reference moves by far more than compression changes it.
_SURE = 3
_FADED = 2.0  # In place of `MOVED` for a flat frame, since encoders flatten the ends of a fade.


class _Waiting(NamedTuple):
    number: int
    frame: Frame
    step: float  # Seconds since the frame before.
    thumbnail: np.ndarray


class Follower:
    """Finds the partner of each frame of a video.

    The partners never go back past a frame that was matched, so frames out of order stay damage.
    A held picture does not stop the reference's clock, so a freeze stays damage too.

    Args:
        shrinks: Make the thumbnails of each of the two.
        start: The reference's time of the first frame to pair.
        slips: Is told of each dropped, repeated, frozen or inserted frame.
    """

    def __init__(
        self,
        video: VideoSource,
        reference: VideoSource,
        shrinks: Sequence[Shrink],
        start: float,
        slips: Slips,
    ) -> None:
        self._shrink, self._slips = shrinks[0], slips
        self._window = Window(reference, shrinks[1])
        self._timeline = Timeline(video, reference, self._window)
        self._anchor = 0  # The reference's frames before this one have clearly been passed.
        self._expect([start])
        self._place = self._timeline.start(start)
        self._anchor = self._place.number + 1
        self._partner, self._shown = self._place.number, 0
        self._before: np.ndarray | None = None
        self._frozen = self._unlike = 0  # Frames in a row.
        self._sure = 0
        self._errors: deque[float] = deque(maxlen=2 * _BLOCK)

    def follow(
        self, frames: Iterable[tuple[int, tuple[float, Frame]]]
    ) -> Iterator[tuple[int, Frame, Numbered | None]]:
        """From each frame's number and time. Frames after the reference's end have no partner."""
        waiting: list[_Waiting] = []
        last = None
        for number, (time, frame) in frames:
            if self._place.number < len(self._window.times) or self._frozen:
                step, last = 0 if last is None else time - last, time
                waiting.append(_Waiting(number, frame, step, self._shrink(frame)))
            else:
                yield from ((each.number, each.frame, None) for each in waiting)
                waiting.clear()
                yield number, frame, None
            while len(waiting) >= _BLOCK:
                yield from self._settle(waiting, _BLOCK // 2)
        while waiting:
            yield from self._settle(waiting, _BLOCK)

    def leaves_frames(self) -> bool:
        """Whether the reference goes on after the last frame, by more than the rates explain."""
        if self._partner < 0 or self._place.number >= len(self._window.times):
            return False
        window, period = self._window, self._timeline.period
        beyond = window.shown_at(window.time_of(self._partner) + period + 1.5 * window.period)
        last = min(window.reach(max(beyond, self._partner + 1) + 1), len(window.times) - 1)
        return self._timeline.skipped(self._partner, last + 1) > (period > 1.01 * window.period)

    def _settle(
        self, waiting: list[_Waiting], most: int
    ) -> Iterator[tuple[int, Frame, Numbered | None]]:
        """Pair the first of the waiting frames, and take them off the list."""
        clocks = list(accumulate((each.step for each in waiting), initial=self._place.time))[1:]
        count = bisect_left(clocks, clocks[0] + 2 * FARTHEST * self._window.period)
        block = waiting[:count]
        self._expect(clocks[:count])
        steps = [each.step for each in block]
        timed = list(accumulate(steps, self._timeline.onward, initial=self._place))
        evidence = self._weigh(block, [place.number for place in timed])
        end = len(self._window.times)
        places = cheapest_path(evidence, self._timeline, timed, steps, end)
        numbers = _with_stalls_paired(places, evidence.is_held, end)
        columns = evidence.columns(numbers)
        del waiting[: min(most, count)]
        for row, each in enumerate(block[:most]):
            self._place, self._before = places[row], each.thumbnail
            partner = self._note(each.number, numbers[row], evidence, row, columns[row])
            found = None if partner is None else (partner, self._window.frame(partner))
            yield each.number, each.frame, found

    def _expect(self, clocks: list[float]) -> None:
        window, anchor = self._window, self._anchor
        near = 1.6 * window.period

        def is_needed(number: int) -> bool:
            time = window.times[number]
            if number <= anchor + _BLOCK or number + 1 == len(window.times):
                return number >= anchor
            if time > clocks[-1]:
                return not window.can_return or time <= clocks[-1] + (_REACH + 2) * window.period
            return clocks[bisect_left(clocks, time - near)] < window.times[number + 1] + near

        window.expect(anchor - _REACH, is_needed)

    def _weigh(self, block: list[_Waiting], timed: list[int]) -> Evidence:
        """Look near the timestamps; then among the frames that fit into memory; then far."""
        window = self._window
        before = np.zeros_like(block[0].thumbnail) if self._before is None else self._before
        of_video = np.array([before, *(each.thumbnail for each in block)])
        usual = _WORSE * (median(self._errors) + FLOOR) if self._errors else np.inf
        reaches = [_REACH, _REACH + window.room, *[FARTHEST] * window.can_return]
        for stage, reach in enumerate(reaches):
            # The reference's clock may stand at a jump while its pictures go on.
            last = max(timed[-1], timed[0] + len(block)) if timed[-1] == timed[-2] else timed[-1]
            stop = min(window.reach(last + reach) + 1, len(window.times))
            wanted = {*range(timed[1] - max(reach, _BEHIND), stop)}
            wanted.update(range(self._anchor, min(self._anchor + _BLOCK + 1, stop)))
            numbers = window.has(wanted)
            if window.can_return:
                numbers += (min(number, stop - 1) for number in timed[1:])
            numbers = sorted({number for number in numbers if number >= self._anchor - _REACH})
            evidence = Evidence(of_video, window.thumbnails(numbers), numbers, timed)
            evidence.is_held[0] &= self._before is not None
            moving = evidence.changes[-_TAIL:] > FLOOR
            if evidence.is_unlike[-_TAIL:].all() and moving.any():
                continue
            if stage == 0:
                costs = evidence.costs[np.arange(len(block)), evidence.columns(timed[1:])]
                is_bad = (evidence.least[-_TAIL:] > usual).all() and moving.any()
                if is_bad or (not self._errors and costs.sum() > SHIFT_COST):
                    continue
            break
        evidence.doubt(np.array(timed[1:]) >= len(window.times), usual)
        return evidence

    def _note(
        self, frame: int, number: int, evidence: Evidence, row: int, column: int
    ) -> int | None:
        """Record what a frame's pairing shows, and give its partner."""
        error, least = evidence.errors[row, column], evidence.least[row]
        count, is_held = len(self._window.times), evidence.is_held[row]
        is_frozen = (
            is_held
            and evidence.changes[row] < 0.25 * max(evidence.motion[row], error * (self._frozen > 0))
            and error > 3 * least + (_FADED if evidence.is_flat[row] else MOVED)
        )
        if number >= count and not (is_frozen and self._frozen):
            self._frozen = 0
            return None
        number = min(max(number, self._anchor), count - 1)
        if not self._window.can_return:
            held = self._window.has(range(number, count))
            number = held[0]
        if is_frozen:
            is_clear = evidence.motion[row] > 3 * least + MOVED
            self._sure = self._sure * (self._frozen > 0) + (
                _SURE if is_clear else not evidence.is_flat[row]
            )
            self._slips.has_frozen |= bool(self._sure >= _SURE)
        self._tally(frame, number, is_frozen=is_frozen, is_unlike=evidence.is_unlike[row])
        if not is_held:
            self._errors.append(least)
            earliest = int(evidence.numbers[np.argmax(evidence.costs[row] < _RULED_OUT)])
            self._anchor = max(self._anchor, min(earliest, number))
        return number

    def _tally(self, frame: int, partner: int, *, is_frozen: bool, is_unlike: bool) -> None:
        self._shown = self._shown + 1 if partner == self._partner else 1
        most = self._timeline.most_shown(partner)
        spare = 2 * (most > 1)  # Compression blurs where a frame that is shown several times ends.
        extra = self._partner + 1 - partner - self._frozen
        if is_frozen:
            self._slips.add("frozen", frame)
        elif extra > spare and self._unlike >= extra and not is_unlike:
            self._slips.add("inserted", frame - self._unlike, extra)
        elif extra > spare and partner < self._partner:
            self._slips.add("repeated", max(0, frame - extra), extra)
        elif self._shown > most + spare / 2:
            self._slips.add("repeated", frame)
        if dropped := self._timeline.skipped(self._partner, partner):
            self._slips.add("dropped", frame, dropped)
        self._partner, self._frozen = partner, self._frozen + 1 if is_frozen else 0
        self._unlike = self._unlike + 1 if is_unlike else 0


def _with_stalls_paired(places: Sequence[Place], is_held: np.ndarray, end: int) -> list[int]:
    """A picture that is held briefly, after which nothing is missing, keeps its partner."""
    numbers = [place.number for place in places]
    for row, (before, place) in enumerate(pairwise(places), start=1):
        is_new = place.number < end and (place.shown == 1 or not is_held[row])
        if is_new and 0 <= before.number - place.number < _SHORT_STALL:
            for held in takewhile(is_held.__getitem__, range(row - 1, -1, -1)):
                numbers[held] = min(numbers[held], place.number - 1)
    return numbers
