"""Warning of floats that are far outside the range that a metric takes, such as 0 to 255."""

import warnings
from collections.abc import Sequence
from threading import Thread
from weakref import WeakSet

import torch
from torch import Tensor
from torch.jit import is_tracing  # type: ignore[attr-defined]

from torchvqa.core.interface import MetricInterface
from torchvqa.runtime.thread_pool import is_wrapped

_FAR = 8.0  # Times the range. PU21 and the overshoot of a network stay well below it.
_SAMPLES = (4, 4, 3, 24, 24)  # About how many places are looked at along each axis.
_SEEN_ON_DEVICE: WeakSet[MetricInterface] = WeakSet()


def warn_of_range(metric: MetricInterface, videos: Sequence[Tensor]) -> None:
    """Look at a few thousand samples of ``(B, T, C, H, W)`` inputs.

    A GPU must not be waited for, so there only the metric's first call is checked, and a thread
    gives the warning when the answer arrives.
    """
    if torch.compiler.is_compiling() or is_tracing():
        return
    floats = [video for video in videos if video.is_floating_point() and _has_values(video)]
    if not floats or (floats[0].is_cuda and torch.cuda.is_current_stream_capturing()):
        return
    if floats[0].is_cpu:
        _warn_if_far(metric.name, metric.float_range, _peak(floats))
    elif metric not in _SEEN_ON_DEVICE:
        _SEEN_ON_DEVICE.add(metric)
        peak = _peak(floats).to("cpu", non_blocking=True)
        copied = torch.accelerator.current_stream(floats[0].device).record_event()

        def when_copied() -> None:
            copied.synchronize()
            _warn_if_far(metric.name, metric.float_range, peak)

        Thread(target=when_copied, name="torchvqa-range").start()


def _has_values(video: Tensor) -> bool:
    is_plain = type(video) in (Tensor, torch.nn.Parameter) and not is_wrapped(video)
    return is_plain and not video.is_meta and video.numel() > 0


def _peak(videos: Sequence[Tensor]) -> Tensor:
    peaks = []
    for video in videos:
        steps = (max(1, side // count) for side, count in zip(video.shape, _SAMPLES, strict=True))
        samples = video.detach()[tuple(slice(None, None, step) for step in steps)]
        peaks.append(samples.float().nan_to_num(0, 0, 0).amax())
    return torch.stack(peaks).amax()


def _warn_if_far(name: str, data_range: tuple[float, float] | None, peak: Tensor) -> None:
    low, high = data_range or (0, 1)
    if float(peak) > low + _FAR * (high - low):
        warnings.warn(
            f"{name} takes floats in the range {low:g} to {high:g}, and got some far above it, so "
            "its score is wrong; for floats from 0 to 255, give it data_range=(0, 255)",
            stacklevel=1,
        )
