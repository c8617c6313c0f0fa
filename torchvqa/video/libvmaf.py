"""VMAF from the libvmaf inside PyAV: a baseline, a source of proxy labels and a speed yardstick."""

import gc
import json
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import av
from av.filter import Graph
from av.filter.context import FilterContext

from torchvqa.video.lifetime import freeing_codecs
from torchvqa.video.writing.encoding import peek
from torchvqa.video.writing.pictures import Picture

_LEAST_SIDE = 32


def frame_vmaf(
    video: Iterable[Picture],
    reference: Iterable[Picture],
    *,
    threads: int = 2,
    model: str = "version=vmaf_v0.6.1",
) -> list[float]:
    """VMAF of each frame that both have, with the video scaled to the reference's size."""
    return [frame["vmaf"] for frame in frame_logs(video, reference, threads=threads, model=model)]


def frame_logs(
    video: Iterable[Picture], reference: Iterable[Picture], *, threads: int, model: str
) -> list[dict[str, float]]:
    """All that libvmaf logs of each frame: its score and its features."""
    if "libvmaf" not in av.filter.filters_available:
        raise ValueError("this build of PyAV has no libvmaf; the wheel from PyPI does")
    first, reference = peek(reference)
    if min(first.size) < _LEAST_SIDE:
        raise ValueError(
            f"vmaf needs frames of at least {_LEAST_SIDE}×{_LEAST_SIDE}, "
            f"got {first.size[0]}×{first.size[1]}"
        )
    scaled = (picture.resized(first.size) for picture in peek(video)[1])
    with TemporaryDirectory() as folder:
        log = Path(folder, "vmaf.json")
        options = {
            "log_path": str(log),
            "log_fmt": "json",
            "n_threads": str(threads),
            "model": model,
        }
        try:
            _run(zip(scaled, reference, strict=False), first.size, options)
        finally:
            # Freeing the graph writes the log and ends its threads. It is in a reference cycle.
            gc.collect()
        return [frame["metrics"] for frame in json.loads(log.read_text())["frames"]]


@freeing_codecs()
def _run(
    pairs: Iterable[tuple[Picture, Picture]], size: tuple[int, int], options: dict[str, str]
) -> None:
    graph = Graph()
    inputs = [
        graph.add_buffer(width=size[0], height=size[1], format="yuv420p", time_base=Fraction(1, 25))
        for _ in range(2)
    ]
    vmaf, sink = graph.add("libvmaf", None, **options), graph.add("buffersink")
    for pad, buffer in enumerate(inputs):
        buffer.link_to(vmaf, 0, pad)
    vmaf.link_to(sink)
    graph.configure()

    for index, pair in enumerate(pairs):
        for buffer, picture in zip(inputs, pair, strict=True):
            buffer.push(picture.to_frame(index))
        _drain(sink)
    for buffer in inputs:
        buffer.push(None)
    _drain(sink)


def _drain(sink: FilterContext) -> None:
    with suppress(av.BlockingIOError, av.EOFError):
        while True:
            sink.pull()
