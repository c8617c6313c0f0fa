"""VBM3D beside FFmpeg's ``bm3d`` filter: ``python -m benchmarks.denoising VIDEO...``.

Each clip's first ten luma frames get white noise. VBM3D gets it unclipped, and the filter rounded
to 8 bits. The filter works on each frame alone, here with both steps at their default settings.
"""

import sys
import time
from contextlib import suppress
from fractions import Fraction

import av
import torch
from torch import Tensor

from torchvqa import PSNR, read_video
from torchvqa.cli.terminal import print_table
from torchvqa.ops import vbm3d

# The filter's σ is not in 8-bit levels, so it is given the best of these multiples of the true one.
_FILTER_SCALES = (2, 3, 4)


def ffmpeg_bm3d(video: Tensor, sigma: float) -> Tensor:
    graph, base = av.filter.Graph(), Fraction(1, 25)
    source = graph.add_buffer(
        width=video.shape[3], height=video.shape[2], format="gray", time_base=base
    )
    split, sink = graph.add("split"), graph.add("buffersink")
    basic = graph.add("bm3d", sigma=str(sigma), estim="basic")
    final = graph.add("bm3d", sigma=str(sigma), estim="final", ref="1")
    source.link_to(split)
    split.link_to(final, 0, 0)
    split.link_to(basic, 1, 0)
    basic.link_to(final, 0, 1)
    final.link_to(sink)
    graph.configure()
    for index, plane in enumerate((video[:, 0] * 255).round().clamp(0, 255).byte().numpy()):
        frame = av.VideoFrame.from_ndarray(plane, format="gray")
        frame.pts, frame.time_base = index, base
        source.push(frame)
    source.push(None)
    frames = []
    with suppress(av.EOFError):
        while True:
            frames.append(torch.from_numpy(sink.pull().to_ndarray()))
    return torch.stack(frames)[:, None] / 255


@torch.no_grad()
def main(paths: list[str]) -> None:
    rows = []
    vbm3d(torch.rand(5, 1, 64, 64))  # Warms up.
    for path in paths:
        clean = read_video(path, frames=10)
        for sigma in (10, 20):
            noisy = (
                clean
                + torch.randn(clean.shape, generator=torch.Generator().manual_seed(0)) * sigma / 255
            )
            cells = [path, f"{clean.shape[3]}x{clean.shape[2]}", str(sigma)]
            for denoise, scales in ((vbm3d, (1,)), (ffmpeg_bm3d, _FILTER_SCALES)):
                start = time.perf_counter()
                results = [denoise(noisy, sigma * scale) for scale in scales]
                speed = len(clean) * len(scales) / (time.perf_counter() - start)
                cells += [f"{max(float(PSNR()(r, clean)) for r in results):.2f}", f"{speed:.1f}"]
            rows.append(cells)
    print_table(["video", "size", "σ", "vbm3d dB", "frames/s", "bm3d dB", "frames/s"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
