"""Running a metric's first stage. `Metric` and `Stream` both do it this way."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import torch

from torchvqa.core.inputs import Batch, Video, checked_batch, declared_signals, frames_of
from torchvqa.core.interface import Features, MetricInterface
from torchvqa.core.sampling import Sampling
from torchvqa.runtime.precision import without_autocast
from torchvqa.runtime.tiling import is_tiled

# The CPU takes a long clip in spans of this many pixels, which bounds its working memory.
_SPAN_PIXELS = 20_000_000


def run_on_clips(
    metric: MetricInterface,
    stage: Callable[[MetricInterface, Batch], Features],
    video: Video,
    reference: Video | None,
) -> Features:
    """Check a user's tensors, and run a stage on them. One clip's rows have no batch axis."""
    rows = _run(metric, stage, checked_batch(metric, video, reference))
    return rows if frames_of(video).ndim == 5 else {name: row[0] for name, row in rows.items()}


def _run(
    metric: MetricInterface, stage: Callable[[MetricInterface, Batch], Features], whole: Batch
) -> Features:
    batch, spec = whole, metric._specs[0]
    if spec.sampling is not None and batch.length:
        chosen = spec.sampling.chosen(batch.length, batch.facts[0].rate)
        batch = batch.cut(slice(chosen.start, None, chosen.step))
    if stage is not mapped or batch.length < spec.window:  # Maps need only one window of frames.
        metric.check_length(batch.length)
    with without_autocast(batch.tensors[0].device):
        parts = [
            stage(metric, declared_signals(metric, span, codes=stage is measured))
            for span in spans(metric, batch, overlap=spec.window - 1)
        ]
    rows = {name: torch.cat([part[name] for part in parts], dim=1) for name in parts[0]}
    if stage is mapped or not metric._companions:
        return rows
    others = [_run(each, stage, whole) for each in metric._companions]
    return with_companions(metric, rows, others, whole.facts[0].rate)


def with_companions(
    metric: MetricInterface, rows: Features, others: Sequence[Features], rate: float
) -> Features:
    """`MetricInterface._joined_rows`, where the companions have a row for every frame."""
    like = next(iter(others[0].values()))
    chosen = (metric._specs[0].sampling or Sampling(1)).chosen(like.shape[-1], rate)
    places = torch.arange(chosen.start, chosen.stop, chosen.step, device=like.device)
    with without_autocast(like.device):
        return metric._joined_rows(rows, others, places)


def spans(metric: MetricInterface, batch: Batch, *, overlap: int) -> Iterator[Batch]:
    """A few frames at a time on the CPU, and all of them at once on other devices."""
    clips, frames, _, height, width = batch.tensors[0].shape
    span = frames
    if is_tiled(batch.tensors[0]) and metric._specs[0].reach is None:
        span = max(overlap + 1, _SPAN_PIXELS // (clips * height * width))
    for start in range(0, frames - overlap, max(span, 1)):
        yield batch.cut(slice(start, start + span + overlap))


def facts_for(names: frozenset[str], batch: Batch) -> dict[str, object]:
    """The keyword arguments for a stage that has parameters of these names."""
    both = zip(("facts", "reference_facts")[: len(batch.facts)], batch.facts, strict=True)
    return {name: facts for name, facts in both if name in names}


def mapped(metric: MetricInterface, signals: Batch) -> Features:
    return metric.measure_maps(*signals.tensors, **facts_for(metric._map_keywords, signals))


def measured(metric: MetricInterface, signals: Batch) -> Features:
    """``measure_frames``, with NaN in every row whose frames hold a NaN or an infinity.

    Counts, thresholds and dropped borders could otherwise turn one into a good score.
    """
    spec, keywords = metric._specs[0], facts_for(metric._frame_keywords, signals)
    floats = [each for each in signals.tensors if each.is_floating_point()]
    if not (spec.checks_finite and floats):
        return metric.measure_frames(*signals.tensors, **keywords)
    totals = reduce(torch.add, [each.detach().sum((2, 3, 4)) for each in floats])
    broken = ~totals.unfold(1, spec.window, 1).sum(-1).isfinite()
    rows = metric.measure_frames(*signals.tensors, **keywords)
    return {name: row.masked_fill(broken, torch.nan) for name, row in rows.items()}
