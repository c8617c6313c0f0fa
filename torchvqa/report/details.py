"""What the report shows of one video: a curve for each metric, and its worst moments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import torch

from torchvqa.errors import VideoError
from torchvqa.metrics import Metric, ReportSpec
from torchvqa.report.frames import Worst, read_frames
from torchvqa.report.remaking import files_of, plan_of
from torchvqa.scoring.one_file import run
from torchvqa.scoring.records import Record, result_record

_WORST = 2  # Frames for each metric.
_STRIP = 4


@dataclass
class Curve:
    """``faults`` says of each fault that the metric looks for which of the rows have it."""

    numbers: np.ndarray
    scores: np.ndarray
    times: np.ndarray | None
    faults: dict[str, np.ndarray]


@dataclass
class Details:
    """``events`` holds the spans, slips and shots, and ``notes`` says why any part is missing."""

    events: Record
    curves: dict[str, Curve] = field(default_factory=dict)
    worst: list[Worst] = field(default_factory=list)
    strip: list[np.ndarray] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@torch.no_grad()
def video_details(
    record: Record, metrics: dict[str, Metric], device: str, *, with_frames: bool = True
) -> Details:
    """A record that has no per-frame values is measured again."""
    details = Details(record)
    details.notes = [
        f"{label} has no pictures: it was scored with a head or an option that is not at hand"
        for label in record["scores"]
        if label not in metrics
    ]
    try:
        if metrics and not record.get("per_frame"):
            details.events = _measured_again(record, metrics, device)
        details.curves = _curves(details.events, metrics)
        if metrics:
            known = {label: curve for label, curve in details.curves.items() if label in metrics}
            worst = [w for k, curve in known.items() for w in _worst(k, curve, metrics[k])]
            numbers = max((curve.numbers for curve in known.values()), key=len)
            spaced = numbers[((np.arange(_STRIP) + 0.5) * len(numbers) / _STRIP).astype(int)]
            worst = worst if with_frames else []
            details.strip = read_frames(record, metrics, device, worst, set(spaced.tolist()))
            details.worst = [each for each in worst if each.video is not None]
    except (ValueError, TypeError, KeyError, IndexError) as error:
        details.notes.append(
            f"there are no pictures, as the video could not be read again: {error}"
        )
    return details


def _measured_again(record: Record, metrics: dict[str, Metric], device: str) -> Record:
    plan = plan_of(record, list(metrics.values()), device)
    result = run(plan, *files_of(record))
    if plan.per_shot and len(result.per_shot) != record["shot_count"]:
        raise VideoError("it no longer has the same shots")
    result = result.per_shot[record["shot"]] if plan.per_shot else result
    again, labels = (
        result_record(result, per_frame=True),
        dict(zip(metrics, plan.metrics, strict=True)),
    )
    for label, own in labels.items():
        then, now = record["scores"][label], again["scores"][own]
        if None not in (then, now) and not math.isclose(then, now, rel_tol=5e-3, abs_tol=1e-3):
            raise VideoError("it no longer gives the same scores")
    return again | {"per_frame": {label: again["per_frame"][own] for label, own in labels.items()}}


def _curves(record: Record, metrics: Mapping[str, Metric]) -> dict[str, Curve]:
    curves = {}
    for label, columns in record.get("per_frame", {}).items():
        if any(len(column) != len(columns["frame"]) for column in columns.values()):
            raise ValueError(f"the per-frame values of {label} differ in length")
        report = metrics[label].report_spec if label in metrics else ReportSpec()
        named = [word for word in report.faults if word in columns and word in record["faults"]]
        curves[label] = Curve(
            np.array(columns["frame"], int),
            np.array(columns["score"], float),
            np.array(columns["time"], float) if "time" in columns else None,
            {word: np.array(columns[word], float) >= 0.5 for word in named},
        )
    return curves


def _worst(label: str, curve: Curve, metric: Metric) -> list[Worst]:
    scores, report, found = curve.scores, metric.report_spec, list[Worst]()
    badness = np.where(np.isfinite(scores), -scores if metric.higher_is_better else scores, -np.inf)
    if report._shots:
        return []  # The amount of motion makes no frame the worst.
    if report.spans or (report.faults and not metric.higher_is_better):
        badness[scores == metric.best_score] = -np.inf  # Only faults are worth showing.
    while len(found) < _WORST and np.isfinite(badness).any():
        row = int(badness.argmax())
        time = None if curve.times is None else float(curve.times[row])
        found.append(Worst(label, int(curve.numbers[row]), float(scores[row]), time))
        reach = max(1, len(scores) // 10)  # Its neighbours would show the same thing.
        badness[max(0, row - reach) : row + reach + 1] = -np.inf
    return found
