"""Other people's implementations of our metrics, run on PyAV's frames at their own depth."""

import gc
import json
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import av
import torch
from torch import Tensor

Frames = Sequence[av.VideoFrame]
Log = dict[str, Tensor]  # By name, a value for each frame.


def decoded(path: Path | str, **options: Any) -> list[av.VideoFrame]:
    with av.open(str(path), **options) as container:
        return list(container.decode(video=0))


def libvmaf(video: Frames, reference: Frames, **options: str) -> Log:
    """Its log. The options are those of FFmpeg's filter, such as ``model`` and ``feature``."""
    with TemporaryDirectory() as folder:
        log, threads = Path(folder, "log.json"), str(torch.get_num_threads())
        options |= {"log_path": str(log), "log_fmt": "json", "n_threads": threads}
        for _ in _filtered("libvmaf", video, reference, 25, options):
            pass
        gc.collect()  # Freeing the graph writes the log.
        frames = [frame["metrics"] for frame in json.loads(log.read_text())["frames"]]
    return {name: torch.tensor([frame[name] for frame in frames]) for name in frames[0]}


def cambi(video: Frames, options: str = "") -> Tensor:
    """``options`` are libvmaf's own, such as ``:eotf=pq``."""
    (scores,) = libvmaf(video, video, model="", feature=f"name=cambi{options}").values()
    return scores


def xpsnr(video: Frames, reference: Frames, rate: int = 25) -> tuple[Tensor, Tensor]:
    """Y, Cb and Cr for each frame, ``(T, 3)``, and for the clip."""
    with TemporaryDirectory() as folder:
        log = Path(folder, "log.txt")
        if video[0].format.components[0].bits > 8:
            video, reference = ([*map(_unpadded, each)] for each in (video, reference))
        # The filter takes its weights from its first input.
        for _ in _filtered("xpsnr", reference, video, rate, {"stats_file": str(log)}):
            pass
        gc.collect()
        lines = [line.split() for line in log.read_text().splitlines() if line]
    rows = torch.tensor(
        [[float(words[words.index(f"{plane}:") + 1]) for plane in "yuv"] for words in lines]
    )
    return rows[:-1], rows[-1]


def colorvideovdp(video: Tensor, reference: Tensor, rate: float, display: str) -> float:
    """The authors' score of ``(T, 3, H, W)`` RGB."""
    return float(authors_cvvdp(display).predict(video, reference, "FCHW", rate)[0])


def ssimulacra2(video: Tensor, reference: Tensor) -> Tensor:
    """Of each frame of ``(T, 3, H, W)`` RGB, from libjxl's program of that name."""
    scores = []
    with TemporaryDirectory() as folder:
        files = Path(folder, "reference.ppm"), Path(folder, "video.ppm")
        for pair in zip(reference, video, strict=True):
            for file, frame in zip(files, pair, strict=True):
                pixels = (frame * 65535).round().permute(1, 2, 0).numpy().astype(">u2", order="C")
                header = f"P6 {frame.shape[2]} {frame.shape[1]} 65535\n"
                file.write_bytes(header.encode() + pixels.tobytes())
            scores.append(float(subprocess.check_output(["ssimulacra2", *files])))
    return torch.tensor(scores)


@cache
def authors_cvvdp(display: str, **options: Any) -> Any:
    import pycvvdp

    return pycvvdp.cvvdp(display, device=torch.device("cpu"), quiet=True, **options)


def _unpadded(frame: av.VideoFrame) -> av.VideoFrame:
    """Above 8 bits, FFmpeg's XPSNR reads the padding of a row as if it were pixels."""
    rows = [
        torch.frombuffer(bytearray(plane), dtype=torch.uint8).view(plane.height, -1)
        for plane in frame.planes
    ]
    pixels = (own[:, : 2 * plane.width] for own, plane in zip(rows, frame.planes, strict=True))
    decoder: Any = av.CodecContext.create("rawvideo", "r")
    decoder.width, decoder.height, decoder.pix_fmt = frame.width, frame.height, frame.format.name
    return decoder.decode(av.Packet(b"".join(each.numpy().tobytes() for each in pixels)))[0]


def _filtered(
    name: str, first: Frames, second: Frames, rate: int, options: dict[str, str]
) -> Iterator[av.VideoFrame]:
    graph, like = av.filter.Graph(), first[0]
    layout = {"video_size": f"{like.width}x{like.height}", "pix_fmt": like.format.name}
    layout |= {"time_base": f"1/{rate}", "frame_rate": str(rate), "pixel_aspect": "1/1"}
    layout |= {"colorspace": str(int(like.colorspace)), "range": str(int(like.color_range))}
    inputs = [graph.add("buffer", **layout) for _ in range(2)]
    compare, sink = graph.add(name, None, **options), graph.add("buffersink")
    for pad, source in enumerate(inputs):
        source.link_to(compare, 0, pad)
    compare.link_to(sink)
    graph.configure()
    for index, pair in enumerate([*zip(first, second, strict=True), (None, None)]):
        for source, frame in zip(inputs, pair, strict=True):
            if frame is not None:
                frame.pts, frame.time_base = index, Fraction(1, rate)
            source.push(frame)
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                yield sink.pull()
