"""PSNR, SSIM and MS-SSIM against their definitions and their peers."""

from fractions import Fraction

import av
import numpy as np
import pytest
import pytorch_msssim
import torch
from skimage.metrics import structural_similarity

import torchvqa
from tests.material import DATA, needs_data, noisy, rand, scene
from torchvqa import MSSSIM, PSNR, SSIM


def skimage_ssim(x, y, **options):
    return structural_similarity(
        x.double().numpy(),
        y.double().numpy(),
        data_range=1,
        gaussian_weights=True,
        use_sample_covariance=False,
        **{"sigma": 1.5} | options,
    )


def ffmpeg_mse(video, reference):
    """Each frame's luma MSE from FFmpeg's ``psnr`` filter."""
    with av.open(video) as a, av.open(reference) as b:
        graph, base = av.filter.Graph(), Fraction(1, 25)
        inputs = [graph.add_buffer(template=c.streams.video[0], time_base=base) for c in (a, b)]
        psnr, sink = graph.add("psnr"), graph.add("buffersink")
        for pad, buffer in enumerate(inputs):
            buffer.link_to(psnr, 0, pad)
        psnr.link_to(sink)
        graph.configure()
        pairs = list(zip(a.decode(video=0), b.decode(video=0), strict=True))
    for index, frames in enumerate(pairs):
        for buffer, frame in zip(inputs, frames, strict=True):
            frame.pts, frame.time_base = index, base
            buffer.push(frame)
    for buffer in inputs:
        buffer.push(None)
    return np.array([float(sink.pull().metadata["lavfi.psnr.mse.y"]) for _ in pairs])


def test_psnr_is_that_of_the_mean_squared_error():
    clean = scene(3, rgb=True)
    video = torch.stack([noisy(frame, 1 + 9 * t) for t, frame in enumerate(clean)])
    expected = -10 * np.log10(np.mean((video.double() - clean.double()).numpy() ** 2))
    assert float(PSNR(channels="all")(video, clean)) == pytest.approx(float(expected), abs=1e-4)
    assert PSNR()(clean, clean) == 100


def test_psnr_agrees_with_ffmpeg(pair):
    mse = ffmpeg_mse(*pair)
    result = torchvqa.score(pair[0], ["psnr"], reference=pair[1])
    assert result.scores["psnr"] == pytest.approx(10 * np.log10(255**2 / mse.mean()), abs=1e-3)
    assert result.per_frame["psnr"]["mse"].numpy() * 255**2 == pytest.approx(mse, rel=1e-5)


@pytest.mark.parametrize("size", [(11, 11), (12, 75), (59, 13), (131, 77), (150, 2100)])
def test_ssim_agrees_with_scikit_image(size):
    clean = scene(1, *size)
    for video in (noisy(clean, 2), noisy(clean, 30), clean * 0.7, 1 - clean):
        expected = skimage_ssim(video[0, 0], clean[0, 0])
        assert float(SSIM()(video, clean)) == pytest.approx(expected, abs=2e-5)


def test_ssim_keeps_its_precision_on_bright_flat_pictures():
    clean = torch.full((1, 1, 64, 64), 0.98)
    for video in (noisy(clean, 0.5), clean - 0.3, clean * 0):
        expected = skimage_ssim(video[0, 0], clean[0, 0])
        assert float(SSIM()(video, clean)) == pytest.approx(float(expected), abs=1e-4)


def test_ssim_options_and_map_agree_with_scikit_image():
    clean = scene(1, 70, 90, rgb=True)
    video = noisy(clean, 8)
    metric = SSIM(channels="all", window_size=19, sigma=2.5, k1=0.02, k2=0.05)
    expected, heat = skimage_ssim(
        video[0], clean[0], channel_axis=0, full=True, sigma=2.5, K1=0.02, K2=0.05
    )
    assert float(metric(video, clean)) == pytest.approx(expected, abs=2e-5)
    actual = metric.maps(video, clean)["ssim"][0].numpy()
    assert actual == pytest.approx(heat.mean(0)[9:-9, 9:-9], abs=2e-4)


@pytest.mark.parametrize("size", [(176, 192), (288, 352), (270, 480), (162, 202)])
def test_ms_ssim_agrees_with_pytorch_msssim(size):
    clean = scene(2, *size, rgb=True)
    for video in (noisy(clean, 3), noisy(clean, 12), clean * 0.9):
        expected = pytorch_msssim.ms_ssim(video.double(), clean.double(), data_range=1)
        assert float(MSSSIM(channels="all")(video, clean)) == pytest.approx(
            float(expected), abs=1e-4
        )


def test_ms_ssim_with_fewer_scales_renormalises_the_weights():
    clean = scene(1, 176, 192)
    video, weights = noisy(clean, 10), np.array([0.0448, 0.2856, 0.3001])
    expected = pytorch_msssim.ms_ssim(video, clean, 1, weights=list(weights / weights.sum()))
    assert float(MSSSIM(scales=3)(video, clean)) == pytest.approx(float(expected), abs=1e-4)


def test_ms_ssim_of_an_inverted_picture_is_zero():
    video = rand(1, 1, 170, 170)
    assert MSSSIM()(video, 1 - video) == 0


def test_ms_ssim_says_how_many_scales_fit():
    with pytest.raises(ValueError, match="161×161, got 128×96; pass scales=4 or use ssim"):
        MSSSIM()(*torch.zeros(2, 1, 1, 96, 128))


@pytest.mark.parametrize("metric", [PSNR(), SSIM(), MSSSIM(scales=2)], ids=lambda m: m.name)
def test_symmetry_and_gradcheck(metric):
    x = rand(1, 1, 23, 27).double().requires_grad_()
    y = noisy(x.detach(), 20).requires_grad_()
    assert metric(x, y).item() == pytest.approx(metric(y, x).item())
    assert torch.autograd.gradcheck(metric, (x, y), fast_mode=True)


@needs_data
@pytest.mark.parametrize("name", ["foreman.y4m", "park_joy.y4m"])
def test_real_encodes_agree_with_the_peers(name, tmp_path):
    clean = torchvqa.read_video(DATA / "lossless" / name, frames=3)
    torchvqa.write_video(tmp_path / "a.mp4", clean, level=36)
    video = torchvqa.read_video(tmp_path / "a.mp4")
    expected = np.mean([skimage_ssim(x[0], y[0]) for x, y in zip(video, clean, strict=True)])
    assert float(SSIM()(video, clean)) == pytest.approx(expected, abs=1e-5)
    expected = pytorch_msssim.ms_ssim(video.double(), clean.double(), data_range=1)
    assert float(MSSSIM()(video, clean)) == pytest.approx(float(expected), abs=1e-4)
