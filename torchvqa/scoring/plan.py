"""Which metrics run, on which device, and how many frames at a time."""

import copy
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from threading import RLock
from typing import Any, Self

import torch

from torchvqa.core.specs import Reach
from torchvqa.errors import WeightsError
from torchvqa.metrics import Metric, create
from torchvqa.runtime.device_memory import spare_bytes
from torchvqa.scoring.result import Failure, whereabouts
from torchvqa.scoring.views import selection_of
from torchvqa.tables.jobs import Job
from torchvqa.video.options import Reading
from torchvqa.video.reading.source import PathLike, VideoSource

MetricList = str | Metric | Sequence[str | Metric] | None

DEFAULT_BLIND = ("opinion", "blind", "glitch", "motion", "picture")
DEFAULT_PAIRED = ("psnr", "ssim")
_DEFAULT_OPTIONS = {"opinion": {"fast": True}, "blind": {"sparse": True}}

# On the CPU, float chunks this small are reused by the allocator rather than mapped afresh.
_CPU_CHUNK_PIXELS = 8_300_000
_DEVICE_BYTES_A_PIXEL = 256  # The most that a metric holds at once; a test measures it.
_MOST_FRAMES = 32
_DEVICE_CLIPS = 16
_TURNS: dict[torch.device, AbstractContextManager[object]] = {}


def default_metrics(
    has_reference: bool, make: Callable[..., Metric] = create
) -> tuple[list[Metric], list[str]]:
    """The metrics that run by default, and a note for each one whose weights cannot be had."""
    metrics, notes = [], []
    for name in DEFAULT_PAIRED if has_reference else DEFAULT_BLIND:
        try:
            metrics.append(make(name, **_DEFAULT_OPTIONS.get(name, {})))
        except WeightsError as error:
            notes.append(f"{name} was left out: {error}")
    return metrics, notes


def choose_metrics(
    metrics: str | Metric | Sequence[str | Metric], *, has_reference: bool
) -> dict[str, Metric]:
    """The metrics under the names that their results will have."""
    chosen: dict[str, Metric] = {}
    for entry in [metrics] if isinstance(metrics, str | Metric) else metrics:
        metric = create(entry) if isinstance(entry, str) else entry
        if not isinstance(metric, Metric):
            raise TypeError(f"a metric must be a name or a Metric instance, got {entry!r}")
        if metric.needs_reference and not has_reference:
            raise ValueError(f"{metric.name} needs a reference video")
        earlier = sum(other.name == metric.name for other in chosen.values())
        chosen[f"{metric.name}_{earlier + 1}" if earlier else metric.name] = metric
    if not chosen:
        raise ValueError("no metric was given")
    return chosen


def choose_device(device: str | torch.device) -> torch.device:
    """``"auto"`` is a CUDA device or Apple's GPU if there is one, and otherwise the CPU."""
    if device == "auto":
        if torch.cuda.is_available():
            return torch.device("cuda")
        return torch.device("mps" if torch.backends.mps.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except RuntimeError as error:
        raise ValueError(f"unknown device {device!r}; try auto, cpu, cuda or cuda:1") from error
    if chosen.type != "cpu":
        present = torch.accelerator.current_accelerator(check_available=True)
        count = torch.accelerator.device_count() if present and present.type == chosen.type else 0
        if (chosen.index or 0) >= count:
            raise ValueError(f"device {device!s} is not available: torch finds {count} of its kind")
    return chosen


def _on_device(metric: Metric, device: torch.device) -> Metric:
    """The metric, or a copy if it has to move: the caller's module stays where it is."""
    target = torch.empty(0, device=device).device
    if all(tensor.device == target for tensor in chain(metric.buffers(), metric.parameters())):
        return metric
    return copy.deepcopy(metric).to(target)


@dataclass(frozen=True)
class Plan:
    """The metrics, device and options of a run, which are the same for every file.

    Attributes:
        devices: Those that worker processes take in turn; ``device`` is this process's.
        batch: How many small clips may be measured at once.
        notes: Warnings that go into every result.
        per_shot: Whether each shot gets a result of its own too.
    """

    metrics: dict[str, Metric]
    device: torch.device
    devices: tuple[torch.device, ...]
    chunk_frames: int | None
    coded_luma: bool
    reading: Reading
    batch: int
    notes: tuple[str, ...] = ()
    per_shot: bool = False

    @classmethod
    def of(
        cls,
        metrics: MetricList,
        *,
        has_reference: bool,
        chunk_frames: int | None = None,
        device: str | torch.device = "auto",
        coded_luma: bool = False,
        reading: Reading | None = None,
        batch: int | None = None,
        per_shot: bool = False,
    ) -> Self:
        target = choose_device(device)
        for name, value in (("chunk_frames", chunk_frames), ("batch", batch)):
            if value is not None and value < 1:
                raise ValueError(f"{name} must be at least 1, got {value}")
        devices = [target]
        if target.type != "cpu" and target.index is None:
            devices = [
                torch.device(target.type, i) for i in range(torch.accelerator.device_count())
            ]
        notes: list[str] = []
        if metrics is None:
            metrics, notes = default_metrics(has_reference)
            metrics = [metric._in_detail() for metric in metrics]
        chosen = choose_metrics(metrics, has_reference=has_reference)
        clips = batch or (1 if target.type == "cpu" else _DEVICE_CLIPS)
        how = reading or Reading()
        places = target, tuple(devices)
        return cls(chosen, *places, chunk_frames, coded_luma, how, clips, (*notes,), per_shot)

    def for_rank(self, rank: int | None, workers: int) -> Self:
        """The plan for one local rank, which gets a device for each of its workers."""
        if rank is None:
            return self
        own = tuple(self.devices[(rank * workers + i) % len(self.devices)] for i in range(workers))
        return replace(self, device=own[0], devices=own)

    @property
    def turn(self) -> AbstractContextManager[object]:
        """A lock for the device. Threads that share a GPU decode at once, but measure in turn."""
        return (
            nullcontext() if self.device.type == "cpu" else _TURNS.setdefault(self.device, RLock())
        )

    @property
    def as_current(self) -> AbstractContextManager[object]:
        """Makes the device this thread's own, so that pinning memory starts no other GPU."""
        is_gpu = self.device.type == "cuda" and torch.cuda.is_available()
        return torch.cuda.device(self.device) if is_gpu else nullcontext()

    @property
    def placed_reading(self) -> Reading:
        """The reading options, with a bare ``hwaccel`` such as "cuda" set to this plan's GPU."""
        if self.reading.hwaccel != self.device.type or self.device.index is None:
            return self.reading
        return replace(self.reading, hwaccel=str(self.device))

    @property
    def compares(self) -> bool:
        return any(metric.needs_reference for metric in self.metrics.values())

    @property
    def has_neighbours(self) -> bool:
        """Whether frames are skipped, and a metric needs those beside the chosen ones."""
        return any(isinstance(selection_of(m, self.reading), Reach) for m in self.metrics.values())

    @cached_property
    def measuring(self) -> dict[str, Metric]:
        """The metrics, and then any that are measured only for those or for the shots."""
        found, helpers = dict(self.metrics), [create("motion")] * self.per_shot
        for helper in chain(*(metric._companions for metric in self.metrics.values()), helpers):
            if not any(type(metric) is type(helper) for metric in found.values()):
                found[f"+{helper.name}"] = helper
        return found

    def label_of(self, helper: Metric) -> str:
        """That of the metric in `measuring` which gives the same rows."""
        return next(label for label, each in self.measuring.items() if type(each) is type(helper))

    @property
    def ladder_metrics(self) -> list[str]:
        """The labels of the metrics that take several encodes of one source as a batch.

        There are none if a metric stores its work on the reference: several such states do not fit.
        """
        kinds = {k: m._specs[0].reference for k, m in self.metrics.items() if m.needs_reference}
        return [] if "stored" in kinds.values() else [k for k in kinds if kinds[k] == "shared"]

    @property
    def columns(self) -> list[str]:
        """Of a table of results: the scores, features that have columns, the damage, the spans."""
        reports = {label: metric.report_spec for label, metric in self.metrics.items()}
        timed = [label for label in reports if reports[label].spans]
        last = [label for label in reports if reports[label]._details]
        others = [label for label in reports if label not in (*timed, *last)]
        others += [f"{label}_{end}" for label in reports for end in reports[label]._columns]
        others += ["damage"] * any(report.damage for report in reports.values())
        shots = ["shots"] * any(report._shots for report in reports.values())
        return [*others, *timed, *["spans"] * bool(timed), *last, *self.detail_columns, *shots]

    @property
    def detail_columns(self) -> list[str]:
        """Those of `columns` that only a file has room for."""
        return [f"{k}_{end}" for k, m in self.metrics.items() for end in m.report_spec._details]

    @cached_property
    def on_device(self) -> dict[str, Metric]:
        return {label: _on_device(metric, self.device) for label, metric in self.measuring.items()}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All that decides the scores, as it is written into each result."""
        changes = self.reading.changes()
        return {
            "metrics": {label: metric.settings for label, metric in self.metrics.items()},
            "coded_luma": self.coded_luma,
            "device": str(self.device),
            **({"reading": changes} if changes else {}),
            **({"per_shot": True} if self.per_shot else {}),
        }

    def open(self, path: PathLike, *, is_reference: bool = False) -> VideoSource:
        """Frames that a CUDA device decodes stay there, if the metrics run on one."""
        reading = self.placed_reading.of_reference if is_reference else self.placed_reading
        return VideoSource(path, reading, keeps_frames=self.device.type == "cuda")

    def check_heads(self) -> None:
        for metric in self.metrics.values():
            metric.check_head()

    def device_pixels(self) -> int | None:
        """How many pixels fit into half of the device's free memory; None on the CPU."""
        spare = spare_bytes(self.device)
        return None if spare is None else spare // 2 // _DEVICE_BYTES_A_PIXEL

    def chunk_length(self, pixels: int) -> int:
        budget = self.device_pixels()
        length = max(_CPU_CHUNK_PIXELS // pixels, 2) if budget is None else budget // pixels
        return self.chunk_frames or min(max(length, 1), _MOST_FRAMES)

    def failure(self, job: Job, error: str) -> Failure:
        return Failure(**whereabouts(*job), error=error, settings=self.settings)
