"""Telling a transport stream's damage from the places where whole ones were joined."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

_SIZES = (188, 192, 204)  # Of its packets: plain, with a time code, and with error correction.
_LATE = 2  # FFmpeg flags a packet up to this many before the place where the count broke.
CLOCK_JUMP = 10.0  # Where a clock may jump, FFmpeg takes a step of more seconds for a jump.


def excusing_joins(packets: Iterable[Any], index: int) -> Iterator[Any]:
    """FFmpeg calls a packet corrupt where the stream's counter starts again.

    That is a join if a key frame follows, and the clock starts again too or goes on with no gap.
    """
    waiting: deque[Any] = deque()
    for packet in chain(packets, [None]):
        if packet is not None and not (packet.stream_index == index and packet.size):
            yield packet
            continue
        waiting += [packet] * (packet is not None)
        while len(waiting) > _LATE or (waiting and packet is None):
            if waiting[0].is_corrupt and any(_is_join(*pair) for pair in pairwise(waiting)):
                waiting[0].is_corrupt = False
            yield waiting.popleft()


def ends_midway(size: int, places: list[int]) -> bool:
    """Whether a file of this size stops inside a packet. ``places`` are where some begin."""
    if not places or size <= 0:
        return False
    steps = [each for each in _SIZES if all((at - places[0]) % each == 0 for at in places)]
    return bool(steps) and all((size - places[0]) % step not in (0, _SIZES[0]) for step in steps)


def _is_join(before: Any, after: Any) -> bool:
    if not after.is_keyframe or before.dts is None or after.dts is None:
        return False
    step = after.dts - before.dts
    return bool(step < 1.5 * (before.duration or 0) or step * after.time_base > CLOCK_JUMP)
