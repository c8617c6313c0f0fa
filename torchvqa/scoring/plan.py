"""Which metrics run, on which device, and how many frames at a time."""

import copy
from collections.abc import Sequence
from itertools import chain
from typing import Any

import torch

from torchvqa.metrics import Metric, create

MetricList = str | Metric | Sequence[str | Metric] | None

DEFAULT_BLIND = ("noise",)
DEFAULT_PAIRED = ("psnr", "ssim")

# On the CPU, float chunks this small are reused by the allocator rather than mapped afresh.
_CPU_CHUNK_PIXELS = 8_300_000
_DEVICE_CHUNK_PIXELS = 34_000_000
_MOST_FRAMES = 32


def choose_metrics(metrics: MetricList, *, has_reference: bool) -> dict[str, Metric]:
    """The metrics under the names that their results will have."""
    if metrics is None:
        metrics = DEFAULT_PAIRED if has_reference else DEFAULT_BLIND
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
    """``"auto"`` is a CUDA device if there is one, and otherwise the CPU."""
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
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


def on_device(metric: Metric, device: torch.device) -> Metric:
    """The metric, or a copy if it has to move: the caller's module stays where it is."""
    target = torch.empty(0, device=device).device
    if all(tensor.device == target for tensor in chain(metric.buffers(), metric.parameters())):
        return metric
    return copy.deepcopy(metric).to(target)


def choose_chunk(chunk_frames: int | None, pixels: int, device: torch.device) -> int:
    if chunk_frames is None:
        budget = _CPU_CHUNK_PIXELS if device.type == "cpu" else _DEVICE_CHUNK_PIXELS
        return min(max(budget // pixels, 2), _MOST_FRAMES)
    if chunk_frames < 1:
        raise ValueError(f"chunk_frames must be at least 1, got {chunk_frames}")
    return chunk_frames


def describe(
    metrics: dict[str, Metric], device: torch.device, *, coded_luma: bool
) -> dict[str, Any]:
    """The settings of a run, as plain data."""
    return {
        "metrics": {label: metric.settings for label, metric in metrics.items()},
        "coded_luma": coded_luma,
        "device": str(device),
    }
