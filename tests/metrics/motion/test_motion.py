"""Known motions of a window over a photograph, and things that only look like faults."""

import math
from functools import cache
from random import Random

import pytest
import torch
from torch.nn.functional import affine_grid, grid_sample, interpolate, pad
from torch.testing import assert_close

import torchvqa
from tests.material import DATA, needs_data, noisy, rand, store_luma
from tests.photographs import photograph
from torchvqa import Clip, ClipFacts, Motion
from torchvqa.metrics import Stream
from torchvqa.ops import to_luma
from torchvqa.synth import Damage, distort


@cache
def _luma(name):
    return to_luma(photograph(name))[..., :300, :300]


def filmed(path, *, name="astronaut", size=(108, 144)):
    """A view of half the photograph for each (x, y, zoom, roll), in the view's heights."""
    aspect, views = size[1] / size[0], []
    for x, y, zoom, roll in path:
        cos, sin = (0.5 / math.exp(zoom) * f(roll) for f in (math.cos, math.sin))
        views.append([[cos * aspect, -sin, x], [sin * aspect, cos, y]])
    grid = affine_grid(torch.tensor(views), [len(views), 1, *size], align_corners=False)
    source = _luma(name).expand(len(views), -1, -1, -1)
    return grid_sample(source, grid, "bicubic", "reflection", align_corners=False)


def panning(speed, frames=40, rate=25, **others):
    return filmed([(speed * t / rate - 0.3, 0, 0, 0) for t in range(frames)], **others)


def talking(frames=40):
    """A still camera, and a patch of a fiftieth of the picture that moves by a pixel or two."""
    video, nods = panning(0, frames), [(0, 0.015 * math.sin(t / 2), 0, 0) for t in range(frames)]
    video[..., 30:46, 80:100] = filmed(nods, name="camera")[..., 30:46, 60:80]
    return video


def features(video, rate=25):
    return {k: float(v) for k, v in Motion().features(Clip(video, ClipFacts(rate=rate))).items()}


def faults(video, rate=25):
    found = features(video, rate)
    return [word for word in ("static", "shaky", "stutter") if found[word] >= 0.5]


@pytest.mark.parametrize(
    ("size", "rate"), [((108, 144), 25), ((360, 640), 25), ((200, 112), 60), ((54, 72), 8)]
)
def test_a_pan_has_its_speed_at_any_size_and_rate(size, rate):
    found = features(panning(0.4, 8, rate, size=size), rate)
    assert [found[name] for name in ("motion", "camera", "pan")] == pytest.approx([0.4] * 3, 0.06)
    assert max(found["zoom"], found["roll"], found["subject"]) < 0.03
    assert found["true_rate"] == pytest.approx(rate)


@pytest.mark.parametrize("kind", ["zoom", "roll"])
def test_a_zoom_and_a_roll_move_each_point_by_its_distance_from_the_centre(kind):
    path = [(0, 0, 0.02 * t * (kind == "zoom"), 0.02 * t * (kind == "roll")) for t in range(6)]
    rows, columns = torch.meshgrid(
        torch.arange(108) - 53.5, torch.arange(144) - 71.5, indexing="ij"
    )
    expected, found = float(torch.hypot(rows, columns).mean() / 108 * 0.5), features(filmed(path))
    assert [found["motion"], found[kind]] == pytest.approx([expected] * 2, rel=0.15)
    assert found["pan"] + found["zoom"] + found["roll"] - found[kind] < 0.2 * expected


def test_a_subject_is_not_the_camera_and_the_map_shows_it():
    video = panning(0, 8, name="chelsea")
    fur = interpolate(rand(1, 1, 12, 20), scale_factor=5, mode="bicubic")[0]
    video[..., 30:80, 45:100] = torch.stack([fur[:, :50, 2 * t : 2 * t + 55] for t in range(8)])
    speed = 2 * 25 / 108
    found, speeds = features(video), Motion().maps(video)["motion"][1:].mean(0)
    # Its strong texture carries the cells at its edge along: two thirds of one on each side.
    assert found["subject"] == pytest.approx(speed * 59 * 67 / 108 / 144, rel=0.15)
    assert found["camera"] < 0.05 * speed
    assert speeds[7:9, 7:9].mean() == pytest.approx(speed, rel=0.05)
    assert speeds[:, :2].mean() < 0.1 * speed


def test_bars_change_nothing():
    video = panning(0.4, 8)
    alone, boxed = features(video), features(pad(video, (30, 30, 18, 18), value=16 / 255))
    assert boxed["motion"] == pytest.approx(alone["motion"], rel=0.03)
    assert boxed["shake"] + boxed["wobble"] < 1e-4


def test_shake_is_the_distance_from_the_smooth_path():
    path = [(0.008 * t - 0.2, 0.02 * (-1) ** t, 0, 0) for t in range(30)]
    assert features(filmed(path))["shake"] == pytest.approx(0.02, rel=0.1)


def shaking():
    chance = Random(0)
    return filmed([(chance.gauss(0, 0.015), chance.gauss(0, 0.015), 0, 0) for _ in range(40)])


CASES = {
    "a held frame": (lambda: panning(0), ["static"]),
    "a held frame with grain": (lambda: noisy(panning(0), 1.5), ["static"]),
    "someone talking": (talking, []),
    "a slow pan": (lambda: panning(0.02), []),
    "a fast pan": (lambda: panning(2), []),
    "a pan that starts and stops": (
        lambda: filmed([(-0.5 * math.cos(t * math.pi / 39), 0, 0, 0) for t in range(40)]),
        [],
    ),
    "shake": (shaking, ["shaky"]),
    "24 in 30": (lambda: panning(0.6)[torch.arange(48) * 4 // 5], []),
    "15 in 30": (lambda: panning(0.3)[torch.arange(40) // 2 * 2], []),
    "one in four": (lambda: panning(0.3)[torch.arange(40) // 4 * 4], ["stutter"]),
    "a stall in every half second": (
        lambda: panning(0.3)[[t if t % 13 < 7 else t // 13 * 13 + 7 for t in range(40)]],
        ["stutter"],
    ),
    "one freeze": (lambda: panning(0.3)[[*range(14), *[14] * 12, *range(26, 40)]], []),
}


@pytest.mark.parametrize("case", CASES)
def test_faults_are_named_after_compression_and_only_those(case):
    make, expected = CASES[case]
    assert faults(distort(make(), Damage(level=24)), rate=30) == expected


def test_one_picture_has_no_motion_and_no_fault():
    assert not any(features(panning(0, 1)).values())


def test_the_true_rate_is_the_same_in_repeats_and_in_long_frames(tmp_path):
    video, ticks = panning(0.3, 37), [0, 2, 8, 10, 16, 18, 24, 26, 32, 34, 36]
    even, uneven = features(video[torch.arange(37) // 4 * 4], 24), features(video[::4], 6)
    assert even["true_rate"] == pytest.approx(6) == uneven["true_rate"]
    assert even["judder"] == pytest.approx(uneven["judder"], abs=0.01)
    assert even["unevenness"] < 0.01
    levels = (video[ticks, 0] * 255).round().clamp(0, 255).byte().numpy()
    found = torchvqa.score(store_luma(tmp_path / "a.mkv", levels, ticks=ticks), "motion").features
    assert found["motion"]["true_rate"] == pytest.approx(10 / 36 * 25, rel=1e-3)
    assert found["motion"]["motion"] == pytest.approx(0.3, rel=0.06)
    assert found["motion"]["unevenness"] > 0.25


def warped(video, amount):
    """Each frame is bent in its own way, by about that many heights."""
    fields = interpolate(rand(len(video), 2, 6, 8) - 0.5, video.shape[2:], mode="bicubic")
    grid = affine_grid(torch.eye(2, 3).expand(len(video), -1, -1), video.shape, align_corners=False)
    return grid_sample(video, grid + 7 * amount * fields.movedim(1, -1), "bicubic", "border", False)


def test_warp_error_sees_flicker_boiling_and_warping_but_not_motion():
    video = panning(0.5, 20)
    clean = features(video)
    assert (clean["warp_error"] < 1, clean["wobble"] < 1e-4) == (True, True)
    steps = features(video + 6 / 255 * (torch.arange(20) % 2).view(-1, 1, 1, 1))
    assert steps["warp_error"] == pytest.approx(6, rel=0.1)
    assert steps["motion"] == pytest.approx(clean["motion"], rel=0.01)
    for broken in (noisy(video, 6), warped(video, 0.006)):
        assert features(broken)["warp_error"] > 3 * clean["warp_error"]
    assert features(warped(video, 0.006))["wobble"] > 0.002


def test_descent_on_warp_error_calms_flicker():
    video, gains = panning(0.3, 6), (0.1 * rand(6, 1, 1, 1)).requires_grad_()
    before, optimiser = gains.std().item(), torch.optim.Adam([gains], lr=0.005)
    for _ in range(8):
        optimiser.zero_grad()
        Motion().features(video + gains)["warp_error"].backward()
        optimiser.step()
    assert gains.std() < before / 2


@pytest.mark.parametrize("chunk", [1, 23])
def test_a_long_stream_and_a_file_agree_with_the_tensor(chunk, tmp_path):
    video = torch.cat([shaking(), panning(0.3, name="coffee")[torch.arange(40) // 4 * 4]])
    video, stream = (
        (video.repeat_interleave(3, 2).repeat_interleave(3, 3) * 255).byte(),
        Stream(Motion()),
    )
    expected = Motion().frames(video)
    for frames in video.split(chunk):
        stream.push(frames)
    assert_close(stream.frames(), expected, rtol=1e-3, atol=1e-4)
    result = torchvqa.score(
        store_luma(tmp_path / "a.mkv", video[:, 0].numpy()), "motion", chunk_frames=chunk
    )
    assert_close(result.per_frame["motion"], expected, rtol=1e-3, atol=1e-3)


@needs_data
def test_real_footage_is_neither_static_nor_stuttering():
    paths = [path for path in sorted((DATA / "clips").iterdir()) if path.stat().st_size < 3e5]
    assert len(paths) > 5
    assert {p.name: r.faults for p in paths if (r := torchvqa.score(p, "motion")).faults} == {}
