import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from scipy.stats import spearmanr

from tests.literal import noise as literal
from tests.material import DATA, in_8_bits, needs_data, noisy, rand, scene
from torchvqa import Noise, read_video
from torchvqa.synth import NoiseModel


def white(sigma):
    return np.full((3, 32, 32), 3072 * (sigma / 255) ** 2)


def texture(height, width, seed=0):
    """Strong, fine texture with no flat area at all."""
    grain = gaussian_filter(np.random.default_rng(seed).standard_normal((height, width)), 1.2)
    return torch.from_numpy(0.5 + 0.1 * grain / grain.std()).float()


def sigma_of(video):
    return float(Noise().features(in_8_bits(video))["sigma"])


def test_the_pass_band_has_288_bins():
    assert literal.pass_band().sum((1, 2)).tolist() == [152, 68, 68]


@pytest.mark.parametrize("size", [(32, 32), (75, 133), (192, 256)])
def test_a_known_spectrum_matches_the_equations(size):
    # Dark and bright blocks, and a spectrum with no symmetry at all.
    video = noisy(scene(5, *size) * torch.linspace(0.1, 1.3, size[1]), 4)
    spectrum = white(4) * 2 * rand(3, 32, 32).numpy()
    expected = literal.mos(video[:, 0], spectrum)
    assert float(Noise(spectrum=spectrum)(video)) == pytest.approx(expected, abs=1e-4)


def test_options_match_the_equations():
    video, options = noisy(scene(3), 4), {"alpha": 0.5, "beta": 0.4, "percentile": 35}
    metric = Noise(spectrum=white(4)[0] / 3, band=(3, 10, 5), **options)
    expected = literal.mos(video[:, 0], white(4), band=literal.pass_band(3, (10, 5, 5)), **options)
    assert float(metric(video)) == pytest.approx(expected, abs=1e-4)


def test_the_flat_estimator_matches_the_equations():
    video = noisy(scene(4), 4)
    assert float(Noise(estimator="flat")(video)) == pytest.approx(
        literal.mos(video[:, 0]), abs=1e-4
    )


def test_the_map_is_each_blocks_share_of_the_distortion():
    video = noisy(scene(3, 100, 170), 4)
    blocks = literal.modulated(video[:, 0].double().numpy(), 1, white(4))
    expected = (blocks * literal.pass_band()).sum((1, 2, 3)).reshape(1, 3, 5) / 3072
    actual = Noise(spectrum=white(4)).maps(video)["visibility"]
    assert actual.numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("options", [{"spectrum": white(4)}, {"estimator": "flat"}, {}])
def test_gradcheck(options):
    video = noisy(scene(3, 64, 96), 4).double().requires_grad_()
    assert torch.autograd.gradcheck(Noise(**options), video, eps=1e-8, fast_mode=True)


@pytest.mark.parametrize("preset", ["white", "low", "high"])
@pytest.mark.parametrize("std", [2, 8])
def test_blind_is_close_to_the_true_noise_score(preset, std):
    model, clean = NoiseModel.preset(preset, std=std), scene(5, 288, 352)
    video = clean + model.synthesize(clean.shape)
    truth = literal.mos(video[:, 0], model.spectrum())
    assert 90.9 - float(Noise()(video)) == pytest.approx(90.9 - truth, rel=0.1)


@pytest.mark.parametrize("step", [(0, 0), (0, 1), (3, -5), (-11, 14)])
def test_a_pan_over_texture_is_not_noise_and_does_not_hide_it(step):
    canvas = texture(330, 400)
    corners = [(40 + t * step[0], 40 + t * step[1]) for t in range(3)]
    video = torch.stack([canvas[None, y : y + 240, x : x + 320] for y, x in corners])
    video[:, :, :8, :8] += rand(3, 1, 1, 1) / 4  # Something moves, so the clip is never frozen.
    assert Noise()(in_8_bits(video)) > 90
    assert sigma_of(noisy(video, 4)) == pytest.approx(4, rel=0.1)


def test_a_subpixel_pan_and_a_fade_are_not_noise():
    assert Noise()(scene(5, 288, 352) * torch.linspace(1, 0.7, 5)[:, None, None, None]) > 90


@pytest.mark.parametrize("level", [0, 16 / 255, 0.5, 235 / 255])
def test_bars_change_nothing(level):
    picture = in_8_bits(noisy(scene(4, 256, 352), 4))
    boxed = torch.nn.functional.pad(picture, (0, 0, 52, 52), value=level)
    assert sigma_of(boxed) == pytest.approx(4, rel=0.1)
    assert float(Noise()(boxed)) == pytest.approx(float(Noise()(picture)), abs=2.5)


def test_wide_black_bars_around_a_dark_picture():
    picture = noisy(scene(4, 288, 160) * 0.05 + 0.055, 3)
    boxed = torch.nn.functional.pad(picture, (170, 170), value=16 / 255)
    assert sigma_of(boxed) == pytest.approx(3, rel=0.12)


def test_clipped_highlights_do_not_hide_noise():
    video = noisy(scene(4, 288, 352) * 1.75, 4).clamp_max(235 / 255)
    assert (video == video.max()).float().mean() > 0.25
    assert sigma_of(video) == pytest.approx(4, rel=0.12)


@pytest.mark.parametrize("repeats", [2, 5])
def test_repeated_frames_do_not_hide_noise(repeats):
    video = noisy(scene(3, 288, 352), 4).repeat_interleave(repeats, dim=0)
    assert sigma_of(video) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("repeats", [1, 3])
def test_cuts_are_not_noise(repeats):
    first, second = scene(3, 288, 352), scene(3, 288, 352, seed=1).flip(2)
    if repeats > 1:  # A slide show.
        first, second = (shot[:1].repeat(repeats, 1, 1, 1) for shot in (first, second))
    assert Noise()(in_8_bits(torch.cat([first, second]))) > 90


def test_a_frozen_clip_is_judged_by_its_flat_areas_and_says_so():
    metric, still = Noise(), scene(1, 288, 352)
    assert metric(still.repeat(3, 1, 1, 1)) > 90
    features = metric.features(noisy(still, 6).repeat(3, 1, 1, 1))
    assert float(features["sigma"]) == pytest.approx(6, rel=0.3)
    assert "never changes" in metric.cautions(features)[0]


@needs_data
def test_foreman_with_white_noise():
    clean = read_video(DATA / "lossless" / "foreman.y4m", frames=3)
    draws = clean.expand(8, -1, -1, -1, -1)
    scores = [float(Noise(spectrum=white(s))(noisy(draws, s)).mean()) for s in (2, 4, 8)]
    assert scores == pytest.approx([87.9, 81.2, 67.4], abs=0.5)


@needs_data
@pytest.mark.slow
def test_blind_accuracy_on_real_clips():
    blind, truth, clean_scores = [], [], []
    for index, path in enumerate(sorted((DATA / "clips").glob("*.mp4"))):
        clean = read_video(path, frames=3)
        clean_scores.append(float(Noise()(clean)))
        for turn, std in enumerate((2, 4, 8)):
            preset = ("white", "low", "medium", "high")[(index + turn) % 4]
            model = NoiseModel.preset(preset, std=std)
            video = in_8_bits(clean + model.synthesize(clean.shape, seed=index))
            blind.append(float(Noise()(video)))
            truth.append(float(Noise(spectrum=model.spectrum())(video)))
    assert spearmanr(blind, truth).statistic >= 0.9
    assert np.median(np.abs(np.subtract(blind, truth))) <= 3
    assert min(clean_scores) > 85
