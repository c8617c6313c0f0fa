"""A metric's curve over time. Places are percentages, so a chart fits a page of any width."""

from typing import Any

import numpy as np

from torchvqa.report.details import Detail
from torchvqa.report.scales import Scale
from torchvqa.scoring.records import Record

_COLUMNS = 450
_MOST_BANDS = 2000


def time_chart(detail: Detail, scale: Scale, spans: list[Record]) -> dict[str, Any] | None:
    """A long curve keeps the least and the most of each stretch. Without times it runs by frame."""
    from matplotlib.ticker import MaxNLocator

    is_timed = detail.times is not None
    clock = detail.numbers if detail.times is None else detail.times
    finite = np.isfinite(detail.scores) & np.isfinite(clock)
    numbers, clock, scores = detail.numbers[finite], clock[finite], detail.scores[finite]
    if len(scores) < 2 or np.ptp(clock) == 0:
        return None
    levels = scale.ticks(scores.min(), scores.max())

    def across(time: float) -> float:
        return round(float(np.clip((time - clock.min()) / np.ptp(clock), 0, 1) * 100), 2)

    def at_frame(number: float) -> float:
        return across(np.interp(number, numbers, clock))

    def down(score: float) -> float:
        return round(float((levels[-1] - score) / np.ptp(levels) * 100), 2)

    bands = []
    for slip in detail.slips[:_MOST_BANDS]:
        first = slip["frame"] - 0.5  # Dropped frames lie between two of the video's.
        last = first + slip["count"] * (slip["kind"] != "dropped")
        text = f"{slip['count']} {slip['kind']} at frame {slip['frame']}"
        bands.append(("slip", at_frame(first), at_frame(last), text))
    for span in spans[:_MOST_BANDS] if is_timed else ():
        text = f"{span['kind']} from {span['start']:g} s to {span['end']:g} s"
        bands.append(("span", across(span["start"]), across(span["end"]), text))

    parts = np.array_split(np.arange(len(scores)), min(len(scores), _COLUMNS))
    extremes = (part[[scores[part].argmin(), scores[part].argmax()]] for part in parts)
    rows = sorted({row for pair in extremes for row in pair})
    marks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=not is_timed)
    return {
        "points": " ".join(f"{across(clock[row])},{down(scores[row])}" for row in rows),
        "marks": [(at_frame(frame.number), down(frame.score)) for frame in detail.worst],
        "bands": [(kind, x, round(max(end - x, 0.3), 2), text) for kind, x, end, text in bands],
        "levels": [(down(level), f"{level:z.6g}") for level in levels],
        "times": [
            (across(time), f"{time:g} s" if is_timed else f"frame {time:g}")
            for time in marks.tick_values(clock.min(), clock.max())
            if clock.min() <= time <= clock.max()
        ],
    }
