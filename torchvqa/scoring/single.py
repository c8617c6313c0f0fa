"""Scoring one file, or one pair."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import torch

from torchvqa.errors import VideoError
from torchvqa.metrics import Stream
from torchvqa.metrics.spool import StaleSpoolError
from torchvqa.scoring import plan
from torchvqa.scoring.feed import Feed
from torchvqa.scoring.memo import ReferenceMemo
from torchvqa.scoring.prefetch import prefetched
from torchvqa.scoring.result import Result
from torchvqa.video.source import PathLike, VideoSource


@torch.no_grad()
def score(
    path: PathLike,
    metrics: plan.MetricList = None,
    *,
    reference: PathLike | None = None,
    chunk_frames: int | None = None,
    device: str | torch.device = "auto",
    coded_luma: bool = False,
    memo: ReferenceMemo | None = None,
    progress: Callable[[int, int | None], None] | None = None,
) -> Result:
    """Stream a video file through metrics, decoding it once, in memory that does not grow with it.

    Args:
        path: A local file.
        metrics: Names or modules. By default ``noise``, or ``psnr`` and ``ssim`` with a reference.
        reference: The original, for full-reference metrics.
        chunk_frames: Frames measured at a time. It changes speed and memory, never a score.
        device: ``"auto"`` takes a CUDA device if there is one.
        coded_luma: Leave full-range luma as it is, rather than map it to video range.
        memo: Carries work done on the reference over to the next call that is given it.
        progress: Called with the frames done, and their total if the file states it.

    Raises:
        VideoError: A file is missing, holds no video, or is too small or short for a metric.
    """
    chosen = plan.choose_metrics(metrics, has_reference=reference is not None)
    for metric in chosen.values():
        metric.check_head()
    result = measure(
        path,
        list(chosen.values()),
        reference=reference,
        chunk_frames=chunk_frames,
        device=device,
        coded_luma=coded_luma,
        memo=memo,
        progress=progress,
    )
    scores = {}
    for label, metric in chosen.items():
        pooled = {name: torch.tensor(value) for name, value in result.features[label].items()}
        scores[label] = float(metric.predict(pooled))
    return replace(result, scores=scores)


@torch.no_grad()
def measure(
    path: PathLike,
    metrics: plan.MetricList = None,
    *,
    reference: PathLike | None = None,
    chunk_frames: int | None = None,
    device: str | torch.device = "auto",
    coded_luma: bool = False,
    memo: ReferenceMemo | None = None,
    progress: Callable[[int, int | None], None] | None = None,
) -> Result:
    """`score` without the scores, so that a metric needs no head."""
    run = partial(_measure, path, metrics, reference, chunk_frames, device, coded_luma, progress)
    try:
        return run(memo)
    except StaleSpoolError:
        # A video of another length than the one that the memo was recorded with.
        if memo is not None:
            memo.forget()
        return run(memo)


def _measure(
    path: PathLike,
    metrics: plan.MetricList,
    reference: PathLike | None,
    chunk_frames: int | None,
    device: str | torch.device,
    coded_luma: bool,
    progress: Callable[[int, int | None], None] | None,
    memo: ReferenceMemo | None,
) -> Result:
    target = plan.choose_device(device)
    chosen = plan.choose_metrics(metrics, has_reference=reference is not None)
    settings = plan.describe(chosen, target, coded_luma=coded_luma)
    compares = any(metric.needs_reference for metric in chosen.values())

    with ExitStack() as files:
        video = files.enter_context(VideoSource(path))
        original = None
        if reference is not None and compares:
            original = files.enter_context(VideoSource(reference))
        streams = {
            label: Stream(
                plan.on_device(metric, target),
                memo.spool(original.path, settings, label) if memo and original else None,
            )
            for label, metric in chosen.items()
        }
        feed = Feed(video, original, chosen.values(), coded_luma=coded_luma)
        for metric in chosen.values():
            with _blaming(original if original and metric.needs_reference else video):
                metric.check_size(*feed.views(metric)[0].size[::-1])
        pixels = max(width * height for width, height in (feed.size, feed.paired_size))
        length = plan.choose_chunk(chunk_frames, pixels, target)
        for done in _pump(feed, list(streams.values()), length, target):
            if progress is not None:
                progress(done, video.expected_frames)

    warnings = feed.warnings()
    if reference is not None and not compares:
        warnings.append("the reference was not used: none of the metrics takes one")
    features, per_frame = {}, {}
    for label, stream in streams.items():
        with _blaming(video):
            rows = stream.frames()
        pooled = stream.metric.pool(rows)
        features[label] = {name: float(value) for name, value in pooled.items()}
        per_frame[label] = {name: row.cpu() for name, row in rows.items()}
        warnings += stream.metric.cautions(features[label])
    return Result(
        path=video.path,
        reference=original.path if original else None,
        status="partial" if video.damaged or (original and original.damaged) else "ok",
        frames=feed.frames,
        width=feed.size[0],
        height=feed.size[1],
        scores={},
        features=features,
        per_frame=per_frame,
        warnings=warnings,
        settings=settings,
    )


def _pump(feed: Feed, streams: list[Stream], length: int, device: torch.device) -> Iterator[int]:
    """Push every chunk into every stream, yielding the count of frames done."""
    done = 0
    with prefetched(feed.chunks(length)) as chunks:
        for chunk in chunks:
            signals = {view: codes.to_float(device) for view, codes in chunk.items()}
            for stream in streams:
                videos = [signals[view] for view in feed.views(stream.metric)]
                if common := min(map(len, videos)):
                    stream.push(*(video[:common] for video in videos))
            done += max(map(len, signals.values()))
            del signals, videos  # Or two chunks of floats would be alive at once.
            yield done


@contextmanager
def _blaming(source: VideoSource) -> Iterator[None]:
    """Report a metric's complaint about its input as a fault of the file."""
    try:
        yield
    except ValueError as error:
        raise VideoError(f"{source.path}: {error}") from error
