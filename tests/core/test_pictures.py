"""What ``blind`` and ``opinion`` share: bars, blank frames, sizes and what nobody can see."""

import av
import pytest
import torch
from torch.nn.functional import interpolate, pad
from torch.testing import assert_close

import torchvqa
from tests.photographs import PHOTOGRAPHS, pan, photograph
from torchvqa import write_video
from torchvqa.runtime import tiling
from torchvqa.synth import Damage, distort


@pytest.fixture(params=["blind", "opinion"])
def metric(request):
    return torchvqa.create(request.param)


def bad_clip():
    return distort(pan("coffee", rgb=True), Damage(level=40))[1:]


@pytest.mark.parametrize("tiled", [True, False])
@pytest.mark.parametrize("bars", [(0, 0, 72, 72), (131, 131, 0, 0), (17, 40, 9, 3)])
def test_a_picture_between_bars_scores_as_it_does_alone(metric, bars, tiled, monkeypatch):
    video = bad_clip()[:1]
    expected = metric.features(video)
    monkeypatch.setattr(tiling, "_TILED_DEVICES", ("cpu",) * tiled)
    assert_close(metric.features(pad(video, bars)), expected, rtol=1e-4, atol=2e-3)


def test_blank_frames_are_left_out(metric, tmp_path):
    video = bad_clip()
    opened = torch.cat([video * 0, video[:1] * 0 + 1, video])
    assert_close(metric.features(opened), metric.features(video))
    assert metric.curve(metric.frames(opened)).isnan().tolist() == [True] * 4 + [False] * 3

    write_video(tmp_path / "black.mp4", video * 0)
    result = torchvqa.score(tmp_path / "black.mp4", metric)
    assert (result.scores[metric.name], result.damage) == (0, None)
    assert result.warnings == [f"{metric.name} found only blank frames, and has nothing to judge"]


@pytest.mark.parametrize("batch", [1, 2])
def test_a_stream_that_grows_is_judged_at_each_frames_size(metric, batch, tmp_path):
    clean = pan("coffee", rgb=True)
    write_video(tmp_path / "small.ts", interpolate(clean[:2], (48, 64), mode="area"))
    write_video(tmp_path / "large.ts", clean, level=42)
    parts = [tmp_path / "small.ts", tmp_path / "large.ts"]
    (tmp_path / "both.ts").write_bytes(b"".join(path.read_bytes() for path in parts))
    looks = {"blind": "blind", "opinion": "still"}[metric.name]  # Without what time adds.
    curves = [torchvqa.score(path, metric).per_frame[metric.name][looks] for path in parts]
    result, _ = torchvqa.score_files([tmp_path / "both.ts"] * 2, [metric, "glitch"], batch=batch)
    assert result.status != "error", result.error
    assert_close(result.per_frame[metric.name][looks], torch.cat(curves), rtol=1e-4, atol=1e-3)
    assert any("judged each frame at its own size" in text for text in result.warnings)


@pytest.mark.real_opinion
@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_what_nobody_can_see_moves_a_score_by_under_4_points(metric, name):
    pixels = (photograph(name)[0].movedim(0, -1) * 255).round().byte().contiguous().numpy()
    frame = av.VideoFrame.from_ndarray(pixels, format="rgb24")
    size = [side * 3 // 4 * 2 for side in (frame.width, frame.height)]

    def luma(layout, scaler):
        scaled = frame.reformat(*size, layout, interpolation=scaler, dst_color_range="MPEG")
        planes = scaled.to_ndarray()
        levels = planes[..., 0] / 256 if planes.ndim == 3 else planes[: size[1]]
        return torch.tensor(levels, dtype=torch.float32)[None, None] / 255

    exact = luma("yuv444p16le", "BICUBIC")
    versions = {
        "rounded": (exact * 255).round() / 255,
        "dithered": luma("yuv420p", "BICUBIC"),
        "another scaler": luma("yuv444p16le", "SPLINE"),
        "mirrored": exact.flip(3),
    }
    moves = metric(torch.stack(list(versions.values()))) - metric(exact)
    assert moves.abs().max() < 4, dict(zip(versions, moves.tolist(), strict=True))
