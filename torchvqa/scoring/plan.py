"""Which metrics run, on which device, and how many frames at a time."""

import copy
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from threading import RLock
from typing import Any, Self

import torch

from torchvqa.core.planar import PLANES, PlanarMetric
from torchvqa.errors import WeightsError
from torchvqa.metrics import PSNR, Metric, create
from torchvqa.runtime.device_memory import spare_bytes
from torchvqa.scoring.chunks import context_of
from torchvqa.scoring.result import Failure
from torchvqa.tables.jobs import Job
from torchvqa.video.options import Reading

MetricList = str | Metric | Sequence[str | Metric] | None

DEFAULT_BLIND = ("opinion", "blind", "glitch")
DEFAULT_PAIRED = ("psnr", "ssim")

# On the CPU, float chunks this small are reused by the allocator rather than mapped afresh.
_CPU_CHUNK_PIXELS = 8_300_000
_DEVICE_BYTES_A_PIXEL = 256  # The most that a metric holds at once; a test measures it.
_MOST_FRAMES = 32
_DEVICE_CLIPS = 16
_TURNS: dict[torch.device, AbstractContextManager[object]] = {}


def default_metrics(
    has_reference: bool, make: Callable[[str], Metric] = create
) -> tuple[list[Metric], list[str]]:
    """Those that run when none is named, and why any of them cannot."""
    metrics, notes = [], []
    for name in DEFAULT_PAIRED if has_reference else DEFAULT_BLIND:
        try:
            metrics.append(make(name))
        except WeightsError as error:
            notes.append(f"{name} was left out: {error}")
    return metrics, notes


def with_chroma_psnr(metrics: Iterable[Metric]) -> list[Metric]:
    """The default run reports it, since luma alone does not show that colour was lost."""
    return [metric.with_chroma() if isinstance(metric, PSNR) else metric for metric in metrics]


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


def _for_files(metric: Metric) -> Metric:
    """Decoded frames span 0 to 1, whatever the metric's ``data_range`` says of tensors.

    A change is made to a copy that shares its tensors, so the caller's module stays as it was.
    """
    if metric.float_range is None:
        return metric
    twin = copy.copy(metric)
    twin.float_range = None
    return twin


@dataclass(frozen=True)
class Plan:
    """All that is the same for every file of a run.

    Attributes:
        devices: Those that worker processes take in turn; ``device`` is this process's.
        batch: How many small clips may be measured at once.
        notes: Warnings that go into every result.
    """

    metrics: dict[str, Metric]
    device: torch.device
    devices: tuple[torch.device, ...]
    chunk_frames: int | None
    coded_luma: bool
    reading: Reading
    batch: int
    notes: tuple[str, ...] = ()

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
            metrics = with_chroma_psnr(metrics)
        chosen = choose_metrics(metrics, has_reference=has_reference)
        chosen = {label: _for_files(metric) for label, metric in chosen.items()}
        clips = batch or (1 if target.type == "cpu" else _DEVICE_CLIPS)
        how = reading or Reading()
        return cls(chosen, target, tuple(devices), chunk_frames, coded_luma, how, clips, (*notes,))

    def for_rank(self, rank: int | None, workers: int) -> Self:
        """With the devices of one of a machine's ranks, each of which has this many workers."""
        if rank is None:
            return self
        own = tuple(self.devices[(rank * workers + i) % len(self.devices)] for i in range(workers))
        return replace(self, device=own[0], devices=own)

    @property
    def turn(self) -> AbstractContextManager[object]:
        """Held while metrics run, so that a device's threads do only their decoding at once."""
        return (
            nullcontext() if self.device.type == "cpu" else _TURNS.setdefault(self.device, RLock())
        )

    @property
    def placed_reading(self) -> Reading:
        """With a hardware decoder that names no device put on the one that scores."""
        if self.reading.hwaccel != self.device.type or self.device.index is None:
            return self.reading
        return replace(self.reading, hwaccel=str(self.device))

    @property
    def compares(self) -> bool:
        return any(metric.needs_reference for metric in self.metrics.values())

    @property
    def has_neighbours(self) -> bool:
        """Whether frames are skipped, and a metric needs those beside the chosen ones."""
        return any(context_of(metric, self.reading) for metric in self.metrics.values())

    @property
    def scores_ladders(self) -> bool:
        """Whether encodes of one source go side by side. Several of PVI's states would not fit."""
        metrics = self.metrics.values()
        is_light = all(m._scores_ladders or not m._shares_reference for m in metrics)
        return (
            is_light
            and not self.has_neighbours
            and any(metric._scores_ladders for metric in metrics)
        )

    @property
    def columns(self) -> list[str]:
        """Of a table of results: the scores, and any of single planes, the damage and the spans."""
        timed = [label for label, metric in self.metrics.items() if metric.span_kinds]
        names_damage = any(metric.damage_kinds for metric in self.metrics.values())
        others = [label for label in self.metrics if label not in timed]
        planes = [
            f"{label}_{plane}"
            for label, metric in self.metrics.items()
            if isinstance(metric, PlanarMetric) and metric.takes_chroma
            for plane in PLANES[not metric.needs_color :]
        ]
        planes += [
            label + feature.removeprefix(metric.name)
            for label, metric in self.metrics.items()
            for feature in metric._column_features
            if feature.startswith(metric.name)
        ]
        return [*others, *planes, *["damage"] * names_damage, *timed, *["spans"] * bool(timed)]

    @cached_property
    def on_device(self) -> dict[str, Metric]:
        return {label: _on_device(metric, self.device) for label, metric in self.metrics.items()}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """As plain data."""
        changes = self.reading.changes()
        return {
            "metrics": {label: metric.settings for label, metric in self.metrics.items()},
            "coded_luma": self.coded_luma,
            "device": str(self.device),
        } | ({"reading": changes} if changes else {})

    def check_heads(self) -> None:
        for metric in self.metrics.values():
            metric.check_head()

    def device_pixels(self) -> int | None:
        """How many fit into half of the memory that is free now; None on the CPU."""
        spare = spare_bytes(self.device)
        return None if spare is None else spare // 2 // _DEVICE_BYTES_A_PIXEL

    def chunk_length(self, pixels: int) -> int:
        budget = self.device_pixels()
        length = max(_CPU_CHUNK_PIXELS // pixels, 2) if budget is None else budget // pixels
        return self.chunk_frames or min(max(length, 1), _MOST_FRAMES)

    def failure(self, job: Job, error: str) -> Failure:
        return Failure(job.path, job.reference, error, self.settings)
