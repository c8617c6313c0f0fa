"""Running a metric's first stage on checked inputs. `Metric` and `Stream` both do it this way."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import reduce

import torch
from torch import Tensor

from torchvqa.core.interface import Features, MetricInterface
from torchvqa.ops.color import to_luma, to_unit_range
from torchvqa.runtime.compiling.fusion import fusing
from torchvqa.runtime.precision import without_autocast
from torchvqa.runtime.tiling import is_tiled

Stage = Callable[..., Features]

# The CPU takes a long clip in spans of this many pixels, which bounds its working memory.
_SPAN_PIXELS = 20_000_000


def run_on_clips(
    metric: MetricInterface,
    stage: Stage,
    video: Tensor,
    reference: Tensor | None,
    *,
    pooled: bool = True,
) -> Features:
    """Check a user's tensors, and run a stage on them. One clip's rows have no batch axis.

    Rows that are not to be ``pooled`` need only one window of frames.
    """
    videos = metric.check_inputs(video, reference)
    if pooled or videos[0].shape[1] < metric.window:
        metric.check_length(videos[0].shape[1])
    if metric.sampling is not None:
        chosen = metric.sampling.chosen(videos[0].shape[1])
        videos = [clip[:, chosen.start :: chosen.step] for clip in videos]
    rows = run_in_spans(metric, stage, videos)
    return rows if video.ndim == 5 else {name: row[0] for name, row in rows.items()}


def run_in_spans(metric: MetricInterface, stage: Stage, videos: list[Tensor]) -> Features:
    """Run a stage on ``(B, T, C, H, W)`` inputs, a few frames at a time on the CPU."""
    clips, frames, _, height, width = videos[0].shape
    span = frames
    if is_tiled(videos[0]) and not metric.needs_whole_clip:
        span = max(metric.window, _SPAN_PIXELS // (clips * height * width))
    with without_autocast(videos[0].device), chosen_kernels(metric):
        parts = []
        for start in range(0, frames - metric.window + 1, span):
            cut = slice(start, start + span + metric.window - 1)
            pieces = [video[:, cut] if video.shape[1] > 1 else video for video in videos]
            parts.append(stage(*as_measured(metric, pieces)))
    return {name: torch.cat([part[name] for part in parts], dim=1) for name in parts[0]}


def chosen_kernels(metric: MetricInterface) -> AbstractContextManager[None]:
    """Use compiled kernels in this block, if the metric was asked to."""
    return fusing() if metric.compiled and not torch.compiler.is_compiling() else nullcontext()


def as_measured(metric: MetricInterface, videos: list[Tensor]) -> list[Tensor]:
    """Floats from 0 to 1 of one type, and luma unless the metric needs colour."""
    floats = [to_unit_range(video, metric.float_range) for video in videos]
    if floats[0].dtype != floats[-1].dtype:
        floats = [video.double() for video in floats]
    return floats if metric.needs_color else [to_luma(video) for video in floats]


def measure_guarded(metric: MetricInterface, *videos: Tensor) -> Features:
    """``measure_frames``, with NaN in every row whose frames hold a NaN or an infinity.

    Counts, thresholds and dropped borders could otherwise turn one into a good score.
    """
    if metric.marks_broken_frames:
        return metric.measure_frames(*videos)
    totals = reduce(torch.add, [video.detach().sum((2, 3, 4)) for video in videos])
    broken = ~totals.unfold(1, metric.window, 1).sum(-1).isfinite()
    rows = metric.measure_frames(*videos)
    return {name: row.masked_fill(broken, torch.nan) for name, row in rows.items()}
