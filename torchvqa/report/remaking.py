"""Making the metrics and the plan of a result again, from the settings that it holds."""

import json
from collections.abc import Iterable, Sequence

from torchvqa.core.registry import stored_options
from torchvqa.errors import VideoError
from torchvqa.metrics import Metric, create
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.records import Record
from torchvqa.storage.names import readable
from torchvqa.storage.shards import Member
from torchvqa.video.options import Reading
from torchvqa.video.reading.pipes import can_reopen


class Metrics:
    """Makes metrics again from the settings in records."""

    def __init__(self, known: Iterable[Metric]) -> None:
        self._made: dict[str, Metric | None] = {_key(metric.settings): metric for metric in known}

    def of(self, record: Record) -> dict[str, Metric]:
        """Those of a record that can be made exactly; not one with a head from an unknown file."""
        listed = record["settings"].get("metrics", {})
        found = {label: self._make(settings) for label, settings in listed.items()}
        return {label: metric for label, metric in found.items() if metric is not None}

    def _make(self, settings: Record) -> Metric | None:
        key = _key(settings)
        if key not in self._made:
            try:
                metric = create(settings["name"], **stored_options(settings))
                self._made[key] = metric if _key(metric.settings) == key else None
            except (TypeError, ValueError, KeyError, OSError):
                self._made[key] = None
        return self._made[key]


def _key(settings: Record) -> str:
    return json.dumps(settings, sort_keys=True, default=float)


def plan_of(record: Record, metrics: Sequence[Metric], device: str) -> Plan:
    settings = record["settings"]
    return Plan.of(
        metrics,
        has_reference=record["reference"] is not None,
        device=device,
        coded_luma=settings["coded_luma"],
        reading=Reading(**settings.get("reading", {})),
        per_shot=record.get("shot") is not None,
    )


def files_of(record: Record) -> tuple[str, str | None]:
    path, reference = (name and readable(name) for name in (record["path"], record["reference"]))
    if isinstance(path, Member):
        path.offset = record.get("shard_offset")
    if not all(can_reopen(name) for name in (path, reference) if name):
        raise VideoError("it came through a pipe")
    return path, reference
