"""XPSNR against FFmpeg's filter."""

import pytest
import torch
from torch.testing import assert_close

import torchvqa
from benchmarks import oracles
from tests.encodes import encoded_pair
from tests.material import noisy, rand


@pytest.mark.parametrize(
    ("size", "layout", "rate"),
    [
        ((176, 144), "yuv420p", 25),
        ((175, 143), "yuv420p", 60),
        ((703, 481), "yuv444p", 30),
        ((256, 144), "yuv422p10le", 50),
        ((128, 96), "yuv420p12le", 25),
        ((2304, 1100), "yuv420p", 25),  # Large enough to be halved.
        ((32, 24), "yuv420p", 25),  # Too small for blocks.
    ],
)
def test_every_plane_of_every_frame_is_ffmpegs(tmp_path, size, layout, rate):
    paths = encoded_pair(tmp_path, size, layout, rate=rate, frames=3 if size[0] > 2000 else 5)
    rows, pooled = oracles.xpsnr(*map(oracles.decoded, paths), rate)
    result = torchvqa.score(paths[0], "xpsnr", reference=paths[1], chunk_frames=2)
    names = [f"xpsnr_{plane}" for plane in ("y", "cb", "cr")]
    ours = torch.stack([result.per_frame["xpsnr"][name] for name in names], 1)
    assert_close(ours, rows, rtol=0, atol=0.002)
    assert [result.features["xpsnr"][n] for n in names] == pytest.approx(pooled.tolist(), abs=0.002)
    assert result.scores["xpsnr"] == pytest.approx(float(pooled.min()), abs=0.002)


def test_the_same_error_counts_for_less_in_a_busy_area():
    clean = torch.full((3, 1, 128, 256), 0.5)
    clean[..., :128] = rand(128, 128)
    busy, flat = clean.clone(), clean.clone()
    busy[..., :128], flat[..., 128:] = noisy(clean, 3)[..., :128], noisy(clean, 3)[..., 128:]
    assert torchvqa.XPSNR()(busy, clean) > torchvqa.XPSNR()(flat, clean) + 3
