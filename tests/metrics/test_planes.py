"""``channels="yuv"``, and SSIM's ``downsample``."""

import av
import numpy as np
import pytest
import torch
from scipy.ndimage import correlate

import torchvqa
from tests.material import noisy, scene, store, store_luma
from torchvqa import VideoError, score
from torchvqa.ops.color import to_chroma, to_luma


def planes_of(path):
    with av.open(path) as container:
        frames = [frame.to_ndarray() for frame in container.decode(video=0)]
    height, width = len(frames[0]) * 2 // 3, frames[0].shape[1]
    flat = torch.from_numpy(np.stack(frames)).flatten(1)
    luma, chroma = flat.split(height * width, 1)
    return luma.view(-1, 1, height, width), *chroma.view(-1, 2, height // 2, width // 2).split(1, 1)


def ffmpeg_errors(paths, layout):
    """The mean squared errors of FFmpeg's psnr filter, in 8-bit levels."""
    graph, rows = av.filter.Graph(), []
    with av.open(paths[0]) as video, av.open(paths[1]) as reference:
        assert video.streams.video[0].format.name == layout
        inputs = [graph.add_buffer(template=each.streams.video[0]) for each in (video, reference)]
        psnr, sink = graph.add("psnr"), graph.add("buffersink")
        for pad, buffer in enumerate(inputs):
            buffer.link_to(psnr, 0, pad)
        psnr.link_to(sink)
        graph.configure()
        for frames in zip(video.decode(video=0), reference.decode(video=0), strict=True):
            for buffer, frame in zip(inputs, frames, strict=True):
                buffer.push(frame)
        for buffer in inputs:
            buffer.push(None)
        for _ in range(3):
            data = sink.pull().metadata
            rows.append([float(data[f"lavfi.psnr.mse{k}"]) for k in ("_avg", ".y", ".u", ".v")])
    return np.mean(rows, 0)


@pytest.mark.parametrize(
    ("layout", "shape"), [("yuv420p", (72, 64)), ("yuv422p", (96, 64)), ("yuv444p", (3, 47, 63))]
)
def test_psnr_is_that_of_ffmpeg(tmp_path, layout, shape):
    random = np.random.default_rng(0)
    clean = random.integers(40, 200, (3, *shape))
    damaged = clean + random.normal(size=clean.shape) * np.linspace(1, 9, clean[0].size).reshape(
        shape
    )
    files = [
        store(tmp_path / f"{i}.mkv", a.astype(np.uint8), layout)
        for i, a in enumerate((damaged, clean))
    ]
    result = score(files[0], torchvqa.PSNR(channels="yuv"), reference=files[1], chunk_frames=2)
    ours = [result.features["psnr"][f"psnr{plane}"] for plane in ("", "_y", "_cb", "_cr")]
    assert ours == pytest.approx(10 * np.log10(255**2 / ffmpeg_errors(files, layout)), abs=1e-3)
    assert result.scores["psnr"] == ours[0]


@pytest.mark.parametrize(
    ("name", "options"), [("psnr", {}), ("ssim", {}), ("ms_ssim", {"scales": 3})]
)
def test_each_plane_scores_as_it_would_alone(pair, name, options):
    plain, planar = (torchvqa.create(name, channels=c, **options) for c in ("luma", "yuv"))
    video, reference = scene(2, rgb=True), noisy(scene(2, rgb=True), 8)
    of_tensors = [(to_luma(each), *to_chroma(each).split(1, 1)) for each in (video, reference)]
    for features, sides, shares in (
        (score(pair[0], planar, reference=pair[1]).features[name], map(planes_of, pair), (4, 1, 1)),
        (planar.features(video, reference), of_tensors, (1, 1, 1)),
    ):
        alone = [float(plain(*planes)) for planes in zip(*sides, strict=True)]
        assert set(features) == set(planar.feature_names)
        assert [float(features[f"{name}_{p}"]) for p in ("y", "cb", "cr")] == pytest.approx(
            alone, abs=1e-4
        )
        if name != "psnr":
            assert float(features[name]) == pytest.approx(
                np.average(alone, weights=shares), abs=1e-5
            )


def test_lost_colour_gives_a_gradient():
    reference = scene(2, 32, 32, rgb=True)
    grey = ((to_luma(reference) * 255 - 16) / 219).repeat(1, 3, 1, 1).requires_grad_()
    assert torchvqa.PSNR()(grey, reference) > 90
    torchvqa.SSIM(channels="yuv").loss(grey, reference).backward()
    assert (grey.grad * (grey - reference)).sum() > 0


def test_the_default_run_reports_chroma_and_keeps_its_scores(pair):
    default, named, planar = (
        score(pair[0], metrics, reference=pair[1])
        for metrics in (None, ["psnr", "ssim"], torchvqa.PSNR(channels="yuv"))
    )
    assert (default.scores, default.settings) == (named.scores, named.settings)
    assert default.features["psnr"] == planar.features["psnr"] | named.features["psnr"]


def test_chroma_that_is_too_small(tmp_path):
    path = store_luma(tmp_path / "a.mkv", np.zeros((1, 16, 16), np.uint8))
    with pytest.raises(VideoError, match=r"its chroma is too small: ssim needs .* got 8×8"):
        score(path, torchvqa.SSIM(channels="yuv"), reference=path)


@pytest.mark.parametrize(
    ("height", "width", "factor"), [(383, 500, 1), (384, 401, 2), (641, 700, 3), (1081, 903, 4)]
)
def test_downsampling_is_that_of_the_authors(height, width, factor):
    """They filter with a box, mirrored at the edges, whose centre MATLAB rounds down."""
    reference = scene(1, height, width).double()
    video = noisy(reference, 10)

    def shrunk(clip):
        box = np.full((factor, factor), factor**-2.0)
        filtered = correlate(clip[0, 0].numpy(), box, mode="reflect", origin=factor % 2 - 1)
        return torch.from_numpy(filtered[::factor, ::factor])[None, None]

    expected = torchvqa.SSIM()(shrunk(video), shrunk(reference))
    torch.testing.assert_close(torchvqa.SSIM(downsample=True)(video, reference), expected)
