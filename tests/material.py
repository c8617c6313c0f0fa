"""Inputs for the tests: generated ones, and public footage where it lies beside the checkout."""

import os
from fractions import Fraction
from functools import cache
from pathlib import Path
from threading import Thread

import av
import numpy as np
import pytest
import torch

from torchvqa.ops import to_luma
from torchvqa.synth import moving_scene
from torchvqa.video.writing.encoding import Encoding, opening_encoder

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("TORCHVQA_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no public data; set TORCHVQA_DATA")

_scene = cache(moving_scene)


@cache
def can_fake_cuda():
    """Fake CUDA tensors need the CUDA build of torch, and in old releases a driver as well."""
    try:
        with torch._subclasses.FakeTensorMode():
            return torch.empty(2, 2, device="cuda")[:, :1].is_cuda
    except (AssertionError, RuntimeError):
        return False


def scene(frames=5, height=192, width=256, *, seed=0, rgb=False):
    video = _scene(frames, height, width, seed=seed)
    return video.clone() if rgb else to_luma(video)


def rand(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed))


def noisy(video, sigma, *, seed=0):
    """With white noise of ``sigma`` 8-bit levels."""
    generator = torch.Generator().manual_seed(seed)
    return video + torch.randn(video.shape, generator=generator) * sigma / 255


def in_8_bits(video):
    return (video * 255).round().clamp(0, 255) / 255


def inputs(metric, *, clips=2, frames=4, rgb=False):
    """The arguments for a batch of unlike clips, of odd size, in whole 8-bit levels."""
    side = max(metric.min_size, 65)
    clean = torch.stack([scene(frames, side, side + 34, seed=i, rgb=rgb) for i in range(clips)])
    damaged = torch.stack([noisy(clip, 3 + 4 * i, seed=i) for i, clip in enumerate(clean)])
    if metric.name == "glitch":  # It sees only faults in time, so each clip has more of them.
        for i, clip in enumerate(damaged):
            clip[: min(i + 1, frames - 1)] = 0.1 + noisy(0 * clip[0], 0.5, seed=i)
    if metric.name == "picture":  # And likewise, more dark frames.
        for i, clip in enumerate(damaged):
            clip[: min(i + 1, frames - 1)] *= 0.2
    if metric.name == "cambi":  # A sky whose bands are narrower in each clip.
        for i, clip in enumerate(damaged):
            clip[..., : side // 2, :] = 0.2 + torch.arange(side + 34) * (1 + i) / 9 / 255
    return [in_8_bits(video) for video in (damaged, clean)[: 1 + metric.needs_reference]]


def store(
    path,
    arrays,
    layout,
    *,
    codec="ffv1",
    full_range=None,
    turn=None,
    rate=25,
    ticks=None,
    options=None,
    **tags,
):
    """Write arrays in one of PyAV's pixel formats, using none of the package's own code.

    ``ticks`` are the frames' times, in frames. ``tags`` are attributes of the encoder.
    """
    frames = [av.VideoFrame.from_ndarray(array, format=layout) for array in arrays]
    if full_range is not None:
        tags["color_range"] = 2 if full_range else 1
    # Left to itself, SVT-AV1 would change the whole process for the tests that follow.
    quietly = opening_encoder(Encoding("av1" if codec == "libsvtav1" else "h264"))
    with quietly, av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, Fraction(rate), options=options)
        stream.width, stream.height, stream.pix_fmt = frames[0].width, frames[0].height, layout
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        if turn is not None:
            stream.set_display_rotation(turn[0], hflip=turn[1])
        for index, frame in enumerate(frames):
            frame.pts = index if ticks is None else int(ticks[index])
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def levels(frames, height=96, width=128, *, seed=0):
    """The luma of `scene` as bytes, ``(T, H, W)``."""
    return (scene(frames, height, width, seed=seed)[:, 0] * 255).round().byte().numpy()


def store_luma(path, lumas, *, crf=None, **others):
    """Grey 4:2:0 frames, which are lossless unless they get a ``crf``."""
    arrays = [np.vstack([luma, np.full_like(luma[::2], 128)]) for luma in lumas]
    if crf is not None:
        others |= {
            "codec": "libx264",
            "options": {"crf": str(crf), "threads": "1", "x264opts": "cpu-independent=1"},
        }
    return store(path, arrays, "yuv420p", **others)


def piped(path):
    """A named pipe that gives this file's bytes once."""
    pipe = path.with_suffix(".pipe")
    os.mkfifo(pipe)
    Thread(target=pipe.write_bytes, args=(path.read_bytes(),), daemon=True).start()
    return pipe
