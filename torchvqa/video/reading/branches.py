"""Several readers of one video, which is decoded once."""

import copy
from array import array
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice

from torchvqa.errors import VideoError
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.source import VideoSource


def branches(source: VideoSource, count: int) -> list[VideoSource]:
    """Sources that share its decoder. A frame is held until each open one has had it."""
    queues: dict[int, deque[Frame]] = {index: deque() for index in range(count)}

    failures: list[str] = []

    def decode_one() -> None:
        try:
            for frame in islice(source._frames, 1):
                for each in queues.values():
                    each.append(frame)
        except VideoError as error:
            failures.append(str(error))
        if failures:  # Each branch meets the fault when it gets there.
            raise VideoError(failures[0])

    def frames_of(branch: VideoSource, queue: deque[Frame]) -> Iterator[Frame]:
        notes = len(source.notes)
        while True:
            if not queue:
                decode_one()
            branch.damaged, branch.interlaced, branch.decoded = (
                source.damaged,
                source.interlaced,
                source.decoded,
            )
            branch.notes += source.notes[notes:]
            notes = len(source.notes)
            if not queue:
                return
            yield queue.popleft()

    found = [copy.copy(source) for _ in queues]
    for index, branch in enumerate(found):
        branch.times, branch.notes = array("d"), source.notes.copy()
        branch._steps = source._steps.copy()
        branch._opened, branch._twin, branch._frames = (
            ExitStack(),
            ExitStack(),
            frames_of(branch, queues[index]),
        )
        branch._opened.callback(queues.pop, index)
    return found
