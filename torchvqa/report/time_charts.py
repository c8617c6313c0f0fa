"""A video's timeline. Places are percentages, so it fits a page of any width."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from torchvqa.report.details import Details
from torchvqa.report.scales import Scale

_COLUMNS = 450
_MOST_BANDS = 500  # Of each kind.


def timeline(details: Details, scales: Mapping[str, Scale]) -> dict[str, Any] | None:
    """A lane for each curve, on one axis. Without times it runs by frame."""
    from matplotlib.ticker import MaxNLocator

    curves = {label: curve for label, curve in details.curves.items() if label in scales}
    if not curves:
        return None
    is_timed = all(c.times is not None and np.isfinite(c.times).all() for c in curves.values())
    clocks = {
        k: c.times if is_timed and c.times is not None else c.numbers for k, c in curves.items()
    }
    numbers, firsts = np.unique(
        np.concatenate([c.numbers for c in curves.values()]), return_index=True
    )
    clock = np.concatenate(list(clocks.values()))[firsts]
    if len(clock) < 2 or np.ptp(clock) == 0:
        return None

    def across(time: Any) -> Any:
        return (np.clip((time - clock.min()) / np.ptp(clock), 0, 1) * 100).round(2).tolist()

    def at_frame(number: float) -> float:
        return across(np.interp(number, numbers, clock))

    lanes = {}
    for label, curve in curves.items():
        if (finite := np.isfinite(curve.scores)).any():
            marks = [(at_frame(w.number), w.score) for w in details.worst if w.label == label]
            lanes[label] = _lane(
                across(clocks[label][finite]), curve.scores[finite], scales[label], marks
            )
    bands = [
        (kind, word, at_frame(first), at_frame(last), text)
        for kind, word, first, last, text in _of_frames(details)
    ]
    for span in details.events.get("spans", [])[:_MOST_BANDS] if is_timed else ():
        text = f"{span['kind']} from {span['start']:g} s to {span['end']:g} s"
        bands.append(("span", span["kind"], across(span["start"]), across(span["end"]), text))
    rows: dict[str, list[tuple[str, float, float, str]]] = {}
    for kind, word, x, end, text in bands:
        rows.setdefault(word, []).append((kind, x, round(max(end - x, 0.3), 2), text))
    shots = details.events.get("shots", [])[1:_MOST_BANDS] if is_timed else ()
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10], integer=not is_timed)
    return {
        "lanes": lanes,
        "bands": rows,
        "shots": [(across(s["start"]), f"{s['kind']} at {s['start']:g} s") for s in shots],
        "places": {each.number: at_frame(each.number) for each in details.worst},
        "times": [
            (across(time), f"{time:g} s" if is_timed else f"frame {time:g}")
            for time in ticks.tick_values(clock.min(), clock.max())
            if clock.min() <= time <= clock.max()
        ],
    }


def _lane(
    places: list[float], scores: np.ndarray, scale: Scale, marks: list[tuple[float, float]]
) -> dict[str, Any]:
    """A long curve keeps the least and the most of each stretch."""
    levels = scale.ticks(scores.min(), scores.max(), 2)

    def down(score: float) -> float:
        return round(float((levels[-1] - score) / np.ptp(levels) * 100), 2)

    parts = np.array_split(np.arange(len(scores)), min(len(scores), _COLUMNS))
    extremes = (part[[scores[part].argmin(), scores[part].argmax()]] for part in parts)
    rows = sorted({row for pair in extremes for row in pair})
    return {
        "points": " ".join(f"{places[row]},{down(scores[row])}" for row in rows),
        "marks": [(x, down(score)) for x, score in marks],
        "levels": [(down(level), f"{level:z.6g}") for level in levels],
    }


def _of_frames(details: Details) -> Iterator[tuple[str, str, float, float, str]]:
    """The slips, and the stretches with a fault of the whole clip."""
    for slip in details.events.get("slips", [])[:_MOST_BANDS]:
        first, kind = slip["frame"] - 0.5, slip["kind"]  # Dropped frames lie between two others.
        text = f"{slip['count']} {kind} at frame {slip['frame']}"
        yield "slip", kind, first, first + slip["count"] * (kind != "dropped"), text
    for curve in details.curves.values():
        for word, flags in curve.faults.items():
            edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
            for first, last in curve.numbers[edges - (0, 1)][:_MOST_BANDS].tolist():
                yield "span", word, first, last, f"{word} from frame {first} to {last}"
