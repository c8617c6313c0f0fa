"""Running a metric's first stage on checked inputs. `Metric` and `Stream` both do it this way."""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

from torchvqa.core.interface import Features, MetricInterface
from torchvqa.core.value_range import warn_of_range
from torchvqa.ops.color import CODE_PEAKS, from_codes, to_float, to_luma, to_unit_range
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
    codes: bool = False,
) -> Features:
    """Check a user's tensors, and run a stage on them. One clip's rows have no batch axis.

    Rows that are not to be ``pooled`` need only one window of frames.
    """
    videos = metric.check_inputs(video, reference)
    check_types(videos)
    warn_of_range(metric, videos)
    if pooled or videos[0].shape[1] < metric.window:
        metric.check_length(videos[0].shape[1])
    if metric.sampling is not None:
        chosen = metric.sampling.chosen(videos[0].shape[1])
        videos = [clip[:, chosen.start :: chosen.step] for clip in videos]
    rows = run_in_spans(metric, stage, videos, codes=codes)
    return rows if video.ndim == 5 else {name: row[0] for name, row in rows.items()}


def run_in_spans(
    metric: MetricInterface, stage: Stage, videos: list[Tensor], *, codes: bool
) -> Features:
    """Run a stage on ``(B, T, C, H, W)`` inputs, a few frames at a time on the CPU."""
    clips, frames, _, height, width = videos[0].shape
    span = frames
    if is_tiled(videos[0]) and not metric.needs_whole_clip:
        span = max(metric.window, _SPAN_PIXELS // (clips * height * width))
    with without_autocast(videos[0].device):
        parts = []
        for start in range(0, frames - metric.window + 1, span):
            cut = slice(start, start + span + metric.window - 1)
            pieces = [video[:, cut] if video.shape[1] > 1 else video for video in videos]
            parts.append(stage(*as_measured(metric, pieces, codes=codes)))
    return {name: torch.cat([part[name] for part in parts], dim=1) for name in parts[0]}


def as_measured(metric: MetricInterface, videos: list[Tensor], *, codes: bool) -> list[Tensor]:
    """Floats from 0 to 1 of one type, and luma unless the metric needs colour.

    With ``codes``, integers that need no other change stay as they are, if the metric reads them.
    """
    is_wide = any(video.dtype == torch.float64 for video in videos)
    measured = []
    for video in videos:
        has_its_channels = metric.needs_color or video.shape[2] == 1
        if not (
            codes
            and video.dtype in CODE_PEAKS
            and has_its_channels
            and not is_wide
            and reads_codes(metric)
        ):
            is_deep = video.dtype == torch.uint16
            video = from_codes(video) if is_deep else to_unit_range(video, metric.float_range)
            video = video.double() if is_wide else video
        measured.append(video if has_its_channels else to_luma(video))
    return measured


def reads_codes(metric: MetricInterface) -> bool:
    """Whether `measure_frames` takes what `from_codes` does. A subclass has to say so again."""
    return "_reads_codes" in vars(type(metric)) and bool(metric._reads_codes)


def check_types(videos: list[Tensor]) -> None:
    """Refuse a user's 16-bit integers, whose range is unknown, along with all others but bytes."""
    for video in videos:
        if not video.is_floating_point() and video.dtype != torch.uint8:
            to_float(video)


def measure_guarded(metric: MetricInterface, *videos: Tensor) -> Features:
    """``measure_frames``, with NaN in every row whose frames hold a NaN or an infinity.

    Counts, thresholds and dropped borders could otherwise turn one into a good score.
    """
    floats = [video for video in videos if video.is_floating_point()]
    if metric.marks_broken_frames or not floats:
        return metric.measure_frames(*videos)
    totals = reduce(torch.add, [video.detach().sum((2, 3, 4)) for video in floats])
    broken = ~totals.unfold(1, metric.window, 1).sum(-1).isfinite()
    rows = metric.measure_frames(*videos)
    return {name: row.masked_fill(broken, torch.nan) for name, row in rows.items()}
