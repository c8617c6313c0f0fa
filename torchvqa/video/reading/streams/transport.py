"""Telling a transport stream's damage from the places where whole ones were joined."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

_SIZES = (188, 192, 204)  # Of its packets: plain, with a time code, and with error correction.
_EARLY = 2  # FFmpeg flags the packet this many before the place where the count broke.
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
        while len(waiting) > _EARLY or (waiting and packet is None):
            if waiting[0].is_corrupt and _leads_to_join(waiting):
                waiting[0].is_corrupt = False
            yield waiting.popleft()


def ends_midway(size: int, places: list[int]) -> bool:
    """Whether a file of this size stops inside a packet. ``places`` are where some begin."""
    if not places or size <= 0:
        return False
    steps = [each for each in _SIZES if all((at - places[0]) % each == 0 for at in places)]
    return bool(steps) and all((size - places[0]) % step not in (0, _SIZES[0]) for step in steps)


def _leads_to_join(packets: deque[Any]) -> bool:
    if len(packets) <= _EARLY or any(each.dts is None for each in packets):
        return False
    steps = [(b.dts - a.dts, a.duration or 0, a.time_base) for a, b in pairwise(packets)]
    lost_frames = any(1.5 * usual <= step <= CLOCK_JUMP / unit for step, usual, unit in steps)
    return bool(packets[-1].is_keyframe) and not lost_frames
