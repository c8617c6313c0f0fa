"""A video's shots, from the frames on which a metric saw one start."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from torchvqa.scoring.spans import Span


def list_shots(
    starts: Mapping[str, Tensor], numbers: Tensor, times: Sequence[float], period: float
) -> list[Span]:
    """Every frame that was measured is in one of them. docs/formats.md defines the keys.

    Args:
        starts: By kind of transition, 1 for each row that starts a shot in that way.
        numbers: The frame of each row.
        times: The time of each frame of the file, in seconds.
    """
    kinds = {int(row): kind for kind, flags in starts.items() for row in (flags > 0.5).nonzero()}
    rows, shots = sorted({0, *kinds}), []
    for start, stop in zip(rows, [*rows[1:], len(numbers)], strict=True):
        first, last = int(numbers[start]), int(numbers[stop - 1])
        end = times[last + 1] if last + 1 < len(times) else times[last] + period
        shots.append(
            {
                "kind": kinds.get(start, "first"),
                "start": round(times[first], 3),
                "end": round(end, 3),
                "first_frame": first,
                "last_frame": last,
            }
        )
    return shots


def within_shot(spans: Sequence[Span], shot: Span) -> list[Span]:
    """The parts of these spans that lie in a shot."""
    limits = {"start": max, "end": min, "first_frame": max, "last_frame": min}
    cut = (
        span | {key: pick(span[key], shot[key]) for key, pick in limits.items()} for span in spans
    )
    return [span for span in cut if span["first_frame"] <= span["last_frame"]]
