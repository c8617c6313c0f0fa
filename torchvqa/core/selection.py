"""Scoring one frame in several, so that each gets the score that it has in a whole run.

A metric says which neighbours a frame's score depends on. The reader then passes on the chosen
frames and those neighbours, end to end, and the stream measures only the chosen frames' rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple


class Context(NamedTuple):
    """How many frames before and after a frame its score depends on.

    Attributes:
        of_video: False if only the reference's neighbours matter.
    """

    before: int = 0
    after: int = 0
    of_video: bool = True


def is_near(number: int, chosen: range, context: Context) -> bool:
    """Whether a frame is one of the chosen ones, or in the context of one.

    Example:
        >>> [n for n in range(12) if is_near(n, range(0, 12, 5), Context(1, 0))]
        [0, 4, 5, 9, 10]
    """
    earliest = max(number - context.after, chosen.start)
    nearest = earliest + (chosen.start - earliest) % chosen.step
    return nearest <= number + context.before and nearest < chosen.stop


@dataclass(frozen=True)
class Track:
    """Where in a file the frames of a stream are. The two lists grow as the file is read.

    Attributes:
        numbers: The number in the file of each frame of the stream.
        times: The time of each frame of the file, in seconds.
        chosen: The numbers of the frames to score, or None if every row is wanted.
        lead: How many rows before its own a frame's score needs.
    """

    numbers: Sequence[int]
    times: Sequence[float]
    chosen: range | None = None
    lead: int = 0

    @property
    def skips(self) -> bool:
        return self.chosen is not None

    def wants(self, position: int) -> bool:
        """Whether the row that is centred on this frame of the stream is needed."""
        number, context = self.numbers[position], Context(self.lead)
        return self.chosen is None or is_near(number, self.chosen, context)

    def wanted_runs(self, position: int, count: int) -> Iterator[tuple[int, int]]:
        """Among these frames, the start and stop of each run that is wanted, counted from 0."""
        for is_wanted, run in groupby(range(count), lambda i: self.wants(position + i)):
            if is_wanted:
                places = list(run)
                yield places[0], places[-1] + 1

    def wanted_rows(self, window: int) -> list[int]:
        """Of all the rows of a metric with this window, those that are needed."""
        rows = range(len(self.numbers) - window + 1)
        return [row for row in rows if self.wants(row + window // 2)]


class Tracked:
    """The base class of a stream's state that is given the `Track` when it measures a file."""

    track: Track | None = None
