"""Results as one HTML page that needs nothing else."""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from torchvqa._version import __version__
from torchvqa.errors import needs_extra
from torchvqa.evaluation import RateCurves
from torchvqa.faults import FAULTS
from torchvqa.files import staged
from torchvqa.metrics import Metric
from torchvqa.report.details import Details, video_details
from torchvqa.report.ladders import ladders_of, own_curves, side_by_side
from torchvqa.report.overview import distribution, tally
from torchvqa.report.pictures import Album, save_frames
from torchvqa.report.rate_charts import rate_chart, rate_in_words
from torchvqa.report.remaking import Metrics
from torchvqa.report.scales import scale_of
from torchvqa.report.table import table_data
from torchvqa.report.time_charts import timeline
from torchvqa.scoring.records import Record, row_name
from torchvqa.text import number, visible

Progress = Callable[[int, int | None], None]

_MANY = 8  # From this many videos on, the page starts with an overview.


def check_report() -> None:
    """Raise now, before any long work, if a report could not be made."""
    with needs_extra("plot", "a report"):
        import jinja2  # noqa: F401
        import matplotlib  # noqa: F401


class _Ranking:
    """The records from the worst by the first metric, with their metrics made again."""

    def __init__(self, records: Sequence[Record], metrics: Iterable[Metric]) -> None:
        self._known, self.settings, self.metrics = (
            Metrics(metrics),
            list[str](),
            dict[str, Metric](),
        )
        self.labels = list(dict.fromkeys(label for record in records for label in record["scores"]))
        last = None
        for record in records:
            if record["settings"] != last:
                last, self.metrics = record["settings"], self.metrics | self._known.of(record)
                self.settings.append(json.dumps(last, indent=1))
        self.records = sorted(({"faults": [], **record} for record in records), key=self._rank)

    def _rank(self, record: Record) -> float:
        if not self.labels or (value := record["scores"].get(self.labels[0])) is None:
            return math.inf
        metric = self.metrics.get(self.labels[0])
        return value if metric is None or metric.higher_is_better else -value

    def details(
        self,
        count: int,
        device: str,
        folder: str | os.PathLike[str] | None,
        progress: Progress | None,
        album: Album | None = None,
    ) -> Iterator[tuple[int, Details]]:
        """Of the worst few, one at a time, each with its row. Their frames go to any folder."""
        rows = [row for row, each in enumerate(self.records) if each["status"] != "error"][:count]
        for done, row in enumerate(rows, start=1):
            record, has_room = self.records[row], album is not None and not album.is_full
            details = video_details(
                record, self._known.of(record), device, with_frames=has_room or folder is not None
            )
            if folder is not None:
                save_frames(Path(folder), done, record["path"], details.worst)
            yield row, details
            if progress is not None:
                progress(done, len(rows))


def write_worst_frames(
    records: Sequence[Record],
    folder: str | os.PathLike[str],
    *,
    metrics: Iterable[Metric] = (),
    detailed: int = 100,
    device: str = "auto",
    progress: Progress | None = None,
) -> list[str]:
    """Save each metric's worst frames as PNG files, and say which could not be had.

    The arguments are those of `write_report`.
    """
    ranking = _Ranking(records, metrics)
    found = ranking.details(detailed, device, folder, progress)
    return [f"{ranking.records[row]['path']}: {note}" for row, each in found for note in each.notes]


def write_report(
    records: Sequence[Record],
    path: str | os.PathLike[str],
    *,
    metrics: Iterable[Metric] = (),
    detailed: int = 100,
    device: str = "auto",
    progress: Progress | None = None,
    curves: Iterable[RateCurves] = (),
    megabytes: float = 60,
    worst: str | os.PathLike[str] | None = None,
) -> list[str]:
    """Write the page, and say what had to be left out of it.

    Args:
        records: The lines of a JSON result file. Those without per-frame values are measured again.
        metrics: Any that cannot be made from their settings, such as one with your own head.
        detailed: How many videos, the worst by the first metric, get curves and pictures.
        curves: Rate-quality curves to draw, from `rate_curves`.
        megabytes: The most that the pictures may take. Ladders come first, then the worst videos.
        worst: A folder that gets the worst frames too, as from `write_worst_frames`.
    """
    check_report()
    ranking, album = _Ranking(records, metrics), Album(megabytes)
    records, labels = ranking.records, ranking.labels
    scales, ladders = {label: scale_of(label, records) for label in labels}, ladders_of(records)
    curves = list(curves) or (own_curves(ladders, labels[0]) if labels else [])
    rungs = {source: side_by_side(own, ranking.metrics, album) for source, own in ladders.items()}
    notes, videos = [note for each in rungs.values() for note in each["notes"]], []
    for row, details in ranking.details(detailed, device, worst, progress, album):
        moments = _moments(details, album)
        notes += [f"{records[row]['path']}: {note}" for note in details.notes]
        videos.append(
            {"row": row, "record": records[row], "notes": details.notes, "moments": moments}
            | {"timeline": timeline(details, scales), "strip": album.add_strip(details.strip)}
        )
    if album.is_full and megabytes and (videos or rungs):
        notes.append(f"the report's {megabytes:g} MB are used up, so it lacks some frames")
    table = table_data(records, ranking.metrics, scales)
    has_overview = len(records) >= _MANY and not curves
    page = _template().render(
        records=records,
        videos=videos,
        rungs=rungs,
        table=table | {"strips": {video["row"]: video["strip"] for video in videos}},
        album=album,
        megabytes=megabytes,
        labels=labels,
        rate_charts=[rate_chart(each) for each in curves],
        metrics=ranking.metrics,
        settings=dict.fromkeys(ranking.settings),
        version=__version__,
        scales=scales,
        overview={k: distribution(records, k, scales[k]) for k in labels if has_overview},
        tally=tally(records),
        known_faults=FAULTS,
    )
    with staged(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return notes


def _moments(details: Details, album: Album) -> list[dict[str, Any]]:
    """Those that fit, of which each metric's very worst comes first. The rest are dropped."""
    labels, kept, moments = [each.label for each in details.worst], [], []
    for index in sorted(range(len(labels)), key=lambda i: labels[:i].count(labels[i])):
        each = details.worst[index]
        if places := album.add_frames(each.video, each.reference, each.heat and each.heat.layer):
            kept.append(each)
            facts = {
                key: getattr(each, key) for key in ("label", "number", "time", "score", "partner")
            }
            heat = each.heat and {"legend": each.heat.legend, "focus": each.heat.focus}
            moments.append(
                facts | {"panes": [places], "legend": "", "focus": (0.5, 0.5)} | (heat or {})
            )
    details.worst = kept
    return moments


def _template() -> Any:
    import jinja2

    def asset(name: str) -> str:
        return files(__package__).joinpath("assets", name).read_text("utf-8")

    loader = jinja2.FunctionLoader(asset)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "visible": lambda text: visible(str(text)),
        "number": number,
        "rate": rate_in_words,
        "name": row_name,
    }
    return environment.get_template("page.html")
