"""Results as one HTML page that needs nothing else."""

import json
import math
import os
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any

from torchvqa._version import __version__
from torchvqa.errors import needs_extra
from torchvqa.evaluation import RateCurves
from torchvqa.faults import FAULTS
from torchvqa.files import staged
from torchvqa.metrics import Metric
from torchvqa.report.details import Metrics, video_details
from torchvqa.report.overview import distribution, findings, tally
from torchvqa.report.rate_charts import rate_chart, rate_in_words
from torchvqa.report.scales import scale_of
from torchvqa.report.time_charts import time_chart
from torchvqa.scoring.records import Record, row_name
from torchvqa.text import number, visible

_MANY = 8  # From this many videos on, the page starts with an overview.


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
    records = [{"faults": [], **record} for record in records]
    labels = list(dict.fromkeys(label for record in records for label in record["scores"]))
    made = {label: metric for record in records for label, metric in known.of(record).items()}
    scales = {label: scale_of(label, records) for label in labels}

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
        video["details"] = {
            label: (each, time_chart(each, scales[label], record.get("spans", [])))
            for label, each in details.items()
            if label in scales
        }
        notes += [f"{record['path']}: {note}" for note in video["notes"]]
        if progress is not None:
            progress(done, len(chosen))

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "visible": lambda text: visible(str(text)),
        "number": number,
        "rate": rate_in_words,
        "findings": findings,
        "name": row_name,
    }
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    settings = dict.fromkeys(json.dumps(record["settings"], indent=1) for record in records)
    rate_charts = [rate_chart(each) for each in curves]
    page = template.render(
        videos=videos,
        labels=labels,
        rate_charts=rate_charts,
        metrics=made,
        settings=settings,
        version=__version__,
        scales=scales,
        overview={label: distribution(records, label, scales[label]) for label in labels}
        if len(records) >= _MANY and not rate_charts
        else {},
        tally=tally(records),
        has_findings=any(map(findings, records)),
        known_faults=FAULTS,
    )
    with staged(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return notes
