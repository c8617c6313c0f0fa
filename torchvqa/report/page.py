"""Results as one HTML page that needs nothing else."""

import json
import math
import os
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from torchvqa._version import __version__
from torchvqa.errors import needs_extra
from torchvqa.evaluation import RateCurves
from torchvqa.files import staged
from torchvqa.metrics import Metric
from torchvqa.report.details import Detail, Metrics, video_details
from torchvqa.report.rate_charts import rate_chart, rate_in_words
from torchvqa.scoring.records import Record
from torchvqa.text import number, visible

_WIDTH, _HEIGHT = 900, 110  # Of a curve's drawing area.
_MOST_SLIPS = 2000


def check_report() -> None:
    """Raise now, before any long work, if a report could not be made."""
    with needs_extra("plot", "a report"):
        import jinja2  # noqa: F401
        import matplotlib  # noqa: F401


def write_report(
    records: Sequence[Record],
    path: str | os.PathLike[str],
    *,
    metrics: Iterable[Metric] = (),
    detailed: int = 100,
    device: str = "auto",
    progress: Callable[[int, int | None], None] | None = None,
    curves: Iterable[RateCurves] = (),
) -> list[str]:
    """Write the page, and say what had to be left out of it.

    Args:
        records: The lines of a JSON result file. Those without per-frame values are measured again.
        metrics: Any that cannot be made from their settings, such as one with your own head.
        detailed: How many videos, the worst by the first metric, get curves and pictures.
        curves: Rate-quality curves to draw, from `rate_curves`.
    """
    check_report()
    import jinja2

    known = Metrics(metrics)
    labels = list(dict.fromkeys(label for record in records for label in record["scores"]))
    made = {label: metric for record in records for label, metric in known.of(record).items()}

    def rank(record: Record) -> float:
        value = record["scores"].get(labels[0]) if labels else None
        if value is None:
            return math.inf
        return value if labels[0] not in made or made[labels[0]].higher_is_better else -value

    videos: list[dict[str, Any]] = [{"record": record} for record in sorted(records, key=rank)]
    chosen, notes = [v for v in videos if v["record"]["status"] != "error"][:detailed], []
    for done, video in enumerate(chosen, start=1):
        record = video["record"]
        details, video["notes"] = video_details(record, known.of(record), device)
        video["details"] = {label: (each, _chart(each)) for label, each in details.items()}
        notes += [f"{record['path']}: {note}" for note in video["notes"]]
        if progress is not None:
            progress(done, len(chosen))

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "visible": lambda text: visible(str(text)),
        "number": number,
        "rate": rate_in_words,
    }
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    settings = dict.fromkeys(json.dumps(record["settings"], indent=1) for record in records)
    page = template.render(
        videos=videos,
        labels=labels,
        rate_charts=[rate_chart(each) for each in curves],
        metrics=made,
        settings=settings,
        version=__version__,
        width=_WIDTH,
        height=_HEIGHT,
    )
    with staged(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return notes


def _chart(detail: Detail) -> dict[str, Any] | None:
    """A curve in drawing units. A long one keeps the least and the most under each pixel."""
    finite = np.isfinite(detail.scores)
    numbers, scores = detail.numbers[finite], detail.scores[finite]
    if len(scores) < 2:
        return None
    low, high = scores.min(), scores.max()

    def place(frame: float, score: float) -> tuple[float, float]:
        height = (high - score) / (high - low) if high > low else 0.5
        return round(float((frame - numbers[0]) / np.ptp(numbers) * _WIDTH), 1), round(
            float(height * _HEIGHT), 1
        )

    def band(slip: Record) -> tuple[float, float, Record]:
        """Its left edge and width. Dropped frames lie between two of the video's."""
        first = slip["frame"] - 0.5
        last = first + slip["count"] * (slip["kind"] != "dropped")
        left, right = (min(max(place(frame, low)[0], 0), _WIDTH) for frame in (first, last))
        return left, round(max(right - left, 1.5), 1), slip

    parts = np.array_split(np.arange(len(scores)), min(len(scores), _WIDTH // 2))
    rows = sorted(
        {row for part in parts for row in part[[scores[part].argmin(), scores[part].argmax()]]}
    )
    return {
        "points": " ".join("{},{}".format(*place(numbers[row], scores[row])) for row in rows),
        "marks": [place(frame.number, frame.score) for frame in detail.worst],
        "slips": [band(slip) for slip in detail.slips[:_MOST_SLIPS]],
        "range": (float(low), float(high)),
        "frames": (int(numbers[0]), int(numbers[-1])),
    }
