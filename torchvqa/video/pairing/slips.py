"""The tally of where a video slipped against its reference."""

from collections.abc import Sequence
from typing import Any, Literal

from torchvqa.video.options import Reading

Kind = Literal["dropped", "repeated", "frozen", "inserted"]

_OUTCOMES: dict[Kind, str] = {
    "dropped": "the video dropped {} of the reference, {}; the rest were paired by their pictures",
    "repeated": "the video has {}, {}; the rest were paired by their pictures",
    "frozen": "the video has {}, {}, repeating a picture while the reference moves on; that "
    "was scored as damage",
    "inserted": "the video has {} that the reference lacks, {}; that was scored as damage",
}
_NAMED = 3  # Places in a warning.


class Slips:
    """Runs of frames, of those that a `Reading` covers. docs/formats.md defines the kinds.

    Attributes:
        has_frozen: Whether any freeze was more than a frame that the encoder skipped.
    """

    def __init__(self, reading: Reading) -> None:
        self._selected = range(reading.start, reading._chosen.stop)
        self.has_frozen = False
        self._runs: list[tuple[Kind, int, int]] = []

    def add(self, kind: Kind, frame: int, count: int = 1) -> None:
        if frame not in self._selected:
            return
        if self._runs and kind != "dropped":
            last_kind, first, length = self._runs[-1]
            if (last_kind, first + length) == (kind, frame):
                self._runs[-1] = (kind, first, length + count)
                return
        self._runs.append((kind, frame, count))

    def count(self, *kinds: Kind) -> int:
        return sum(count for kind, _, count in self._runs if kind in kinds)

    def faults(self) -> set[str]:
        kinds: tuple[Kind, ...] = ("dropped", "frozen") if self.has_frozen else ("dropped",)
        return {kind for kind in kinds if self.count(kind)}

    def records(self, times: Sequence[float]) -> list[dict[str, Any]]:
        return [
            {"kind": kind, "frame": frame, "count": count, "time": round(times[frame], 3)}
            for kind, frame, count in self._runs
        ]

    def warnings(self) -> list[str]:
        messages = []
        for kind, outcome in _OUTCOMES.items():
            if frames := [frame for each, frame, _ in self._runs if each == kind]:
                where = f"at frame{'s' * (len(frames) > 1)} {', '.join(map(str, frames[:_NAMED]))}"
                where += f" and {len(frames) - _NAMED} more" * (len(frames) > _NAMED)
                adjective = kind if kind in ("repeated", "frozen") else ""
                messages.append(outcome.format(in_words(self.count(kind), adjective), where))
                if kind in ("inserted", "repeated") and frames[0] <= 1:
                    messages[-1] += "; if the video just starts early, pass --align video"
        return messages


def in_words(frames: int, adjective: str = "") -> str:
    return " ".join(filter(None, (str(frames), adjective, "frame" if frames == 1 else "frames")))
