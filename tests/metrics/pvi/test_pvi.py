import json

import numpy as np
import pytest
import torch
from torch.nn.functional import avg_pool3d, pad

import torchvqa
from tests.literal import pvi as literal
from tests.material import noisy, rand, scene
from torchvqa import PVI
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.kernels.operators import shrink_noise
from torchvqa.metrics import Stream
from torchvqa.ops import vbm3d
from torchvqa.runtime import frame_lists
from torchvqa.scoring import ReferenceMemo
from torchvqa.synth import Damage, distort


class Blur:
    """A denoiser that looks one frame each way, and counts the frames that it is given."""

    frames = 0

    def __call__(self, video):
        self.frames += video.shape[0] * video.shape[1]
        return avg_pool3d(pad(video.transpose(1, 2), (1,) * 6, "replicate"), 3, 1).transpose(1, 2)


def damaged(size=(83, 125)):
    """Noise, compression, and more lost patches than count, of many sizes."""
    clean = (scene(4, *size) - 0.4) * 2 + 0.4
    video = noisy(distort(clean, Damage(level=34)), 3)
    for i in range(12):
        top, left = 4 + 26 * (i // 4), 3 + 30 * (i % 4)
        video[1:3, :, top : top + 8 + i, left : left + 7 + i] += 0.15 * (-1) ** i
    return video, clean


@pytest.mark.parametrize(
    ("denoiser", "size"), [("blur", (83, 125)), ("blur", (120, 1900)), ("vbm3d", (83, 125))]
)
def test_the_equations(denoiser, size):
    video, clean = damaged(size)
    function = vbm3d if denoiser == "vbm3d" else Blur()
    metric = PVI(denoiser="vbm3d" if denoiser == "vbm3d" else function)
    parts = [video, clean, function(video[None])[0], function(clean[None])[0]]
    parts = [part[:, 0].double().numpy() * 255 for part in parts]
    expected = literal.frames(*parts)
    assert (expected[1] < 0.99).all()
    actual = torch.stack(list(metric.frames(video, clean).values()), dim=1)
    np.testing.assert_allclose(actual, expected, atol=1e-4)
    assert float(metric(video, clean)) == pytest.approx(expected[:, 0].mean(), abs=1e-4)
    regions = literal.lost_regions(parts[2][1] - parts[3][1])
    assert len(regions) == 8
    np.testing.assert_array_equal(metric.maps(video, clean)["lost"][1], np.any(regions, axis=0))


@pytest.mark.parametrize("denoiser", ["vbm3d", "fast"])
def test_identical_videos_score_1(denoiser):
    for video in (rand(3, 3, 24, 40), torch.zeros(1, 1, 16, 16)):
        features = PVI(denoiser=denoiser).features(video, video.clone())
        assert list(map(float, features.values())) == pytest.approx([1] * 4, abs=1e-6)


@pytest.mark.parametrize("kernels", "01")
def test_the_fast_denoiser_follows_its_definition(kernels, monkeypatch):
    monkeypatch.setenv("TORCHVQA_KERNELS", kernels)
    frames = noisy(scene(3, 43, 37)[:, 0], 10)
    (denoised,) = shrink_noise(*frames.split(1), sigma=10.0)
    expected = literal.shrunk(frames.double().numpy(), 10 / 255)
    torch.testing.assert_close(denoised, torch.from_numpy(expected).float())


@pytest.mark.parametrize("options", [{"denoiser": "fast"}, {"denoiser": Blur()}])
def test_large_frames_that_are_kept_apart_score_the_same(options, monkeypatch):
    (video, clean), metric = damaged(), PVI(**options, denoiser_radius=1)
    batch = torch.stack([video, noisy(clean, 5)])
    expected, spool = metric.frames(batch, clean), ReferenceStore()
    monkeypatch.setattr(frame_lists, "CACHE_PIXELS", 1)
    torch.testing.assert_close(metric.frames(batch, clean), expected)
    for chunk in (1, 3):  # The second replays the reference.
        stream = Stream(metric, spool)
        for pieces in zip(batch.split(chunk, 1), clean.split(chunk), strict=True):
            stream.push(*(buffers := [piece.clone() for piece in pieces]))
            buffers[0].zero_()  # A caller may reuse its memory.
        torch.testing.assert_close(stream.frames(), expected)


def test_the_fast_denoiser_denoises_and_has_true_gradients():
    clean = scene(4, 61, 83)[:, 0][None]
    video = noisy(clean, 10)
    denoised = PVI(denoiser="fast")._new_denoiser().push(video, last=True).joined()
    assert (denoised - clean).std() < 0.55 * (video - clean).std()
    video, clean = (clip[:2, :, 20:44, :24].double() for clip in damaged())
    metric = PVI(denoiser="fast", saliency=1e-3)  # Every pixel is far past this one threshold.
    assert torch.autograd.gradcheck(
        metric, (video.requires_grad_(), clean), eps=1e-8, fast_mode=True
    )


@pytest.mark.parametrize(
    ("feature", "damages"),
    [
        ("additive", [Damage(noise=n) for n in (2, 5, 10)]),
        ("compression", [Damage(level=n) for n in (25, 35, 45)]),
        ("transmission", [Damage(level=12, packet_loss=n) for n in (0, 0.35, 0.8)]),
    ],
)
def test_each_damage_lowers_the_score_and_its_own_feature(feature, damages):
    clean = ((scene(16, 96, 128)[::3] - 0.4) * 2 + 0.4).clamp(0, 1)
    features = PVI().features(torch.stack([distort(clean, damage) for damage in damages]), clean)
    assert (features["pvi"].diff() < 0).all()
    assert (features[feature].diff() < 0).all()


@pytest.mark.parametrize("chunk", [1, 3])
@pytest.mark.parametrize(
    "options", [{}, {"denoiser": "fast"}, {"denoiser": Blur(), "denoiser_radius": 1}]
)
def test_a_stream_longer_than_the_denoisers_delay(options, chunk):
    clean = scene(22, 24, 32)
    metric, video = PVI(**options), noisy(clean, 8)
    stream = Stream(metric)
    for pieces in zip(video.split(chunk), clean.split(chunk), strict=True):
        stream.push(*pieces)
    torch.testing.assert_close(stream.frames(), metric.frames(video, clean))


def test_one_reference_serves_a_batch_and_is_denoised_once():
    (video, clean), blur = damaged(), Blur()
    batch = torch.stack([video, noisy(clean, 5), noisy(clean, 9)])
    expected = PVI(denoiser=Blur())(batch, clean.repeat(3, 1, 1, 1, 1))
    for reference in (clean, clean.expand_as(batch)):
        blur.frames = 0
        torch.testing.assert_close(PVI(denoiser=blur)(batch, reference), expected)
        assert blur.frames == (3 + 1) * 4


def test_files_share_their_references_denoising(pair, tmp_path):
    torchvqa.write_video(tmp_path / "short.mp4", torchvqa.read_video(pair[0])[:5])
    blur, memo = Blur(), ReferenceMemo()
    metric = PVI(denoiser=blur, denoiser_radius=1)

    def scored(video, reference):
        blur.frames = 0
        score = torchvqa.score(video, metric, reference=reference, memo=memo).scores
        frames = blur.frames
        assert score == torchvqa.score(video, metric, reference=reference).scores
        return frames

    first = scored(*pair)
    assert scored(pair[1], pair[1]) == first / 2
    assert scored(pair[1], pair[0]) == first  # Another reference.
    scored(tmp_path / "short.mp4", pair[0])  # Another length, both ways.
    scored(pair[1], pair[0])


def test_the_command_line(run, pair):
    words = ["-r", pair[1], "-m", "pvi", "--set", "pvi.denoiser=fast", "--format", "jsonl"]
    records = [json.loads(line) for line in run("score", *pair, *words).stdout.splitlines()]
    assert records[0]["scores"]["pvi"] < records[1]["scores"]["pvi"] == 1
    assert tuple(records[0]["features"]["pvi"]) == PVI.feature_names


def test_a_denoiser_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"must return a tensor of shape \(1, 2, 1, 16, 16\)"):
        PVI(denoiser=lambda video: video[0])(*torch.zeros(2, 2, 1, 16, 16))
