import math

import numpy as np
import pytest
import torch

from tests.literal.noise import periodogram
from tests.material import scene
from torchvqa.synth import NoiseModel, cluster_line_fit, cluster_noise_models

# Up-left, up, up-right and left: lopsided, so that a mirrored convention would show.
LOPSIDED = NoiseModel((-0.1, 0.2, 0.25, 0.45), sigma=3)


def recursion(model, size):
    """Equation 1, pixel by pixel, less the border where it starts up."""
    noise = np.random.default_rng(0).normal(0, model.sigma / 255, (size, size))
    for y in range(1, size):
        for x in range(1, size - 1):
            noise[y, x] += np.dot(model.weights, [*noise[y - 1, x - 1 : x + 2], noise[y, x - 1]])
    return torch.from_numpy(noise[20:, 20:-20])


@pytest.mark.parametrize("make", [recursion, lambda model, size: model.synthesize((size, size))])
def test_fit_recovers_the_model(make):
    noise = make(LOPSIDED, 300)
    fitted = NoiseModel.fit(noise, radius=1)
    assert fitted.weights == pytest.approx(LOPSIDED.weights, abs=0.015)
    assert fitted.sigma == pytest.approx(3, rel=0.01)
    assert float(noise.std()) * 255 == pytest.approx(LOPSIDED.std, rel=0.02)


def test_spectrum_is_the_expected_periodogram():
    cubes = LOPSIDED.synthesize((1500, 3, 32, 32)).numpy()
    ratio = np.mean([periodogram(cube) for cube in cubes], axis=0) / LOPSIDED.spectrum().numpy()
    assert np.abs(ratio - 1).max() < 0.15
    assert ratio.mean() == pytest.approx(1, abs=0.01)


def test_synthesis_is_seeded():
    first, again, other = (LOPSIDED.synthesize((2, 8, 8), seed=seed) for seed in (1, 1, 2))
    assert first.equal(again)
    assert not first.equal(other)


def test_presets_have_40_weights_and_rising_correlation():
    correlations = []
    for name in ("white", "low", "medium", "high"):
        model = NoiseModel.preset(name, std=5)
        noise = model.synthesize((256, 256)) * 255
        assert len(model.weights) == 40
        assert float(noise.std()) == pytest.approx(5, rel=0.03)
        correlations.append(float((noise[:, 1:] * noise[:, :-1]).mean()) / 25)
    assert (np.diff(correlations) > 0.1).all()


def test_blend_is_linear():
    blended = NoiseModel((0, 0, 0, 0), 1).blend(LOPSIDED, 0.25)
    assert (*blended.weights, blended.sigma) == pytest.approx((-0.025, 0.05, 0.0625, 0.1125, 1.5))


def test_fit_video_finds_the_noise_in_a_scene():
    model, clean = NoiseModel.preset("medium", std=5), scene(6, 288, 352)
    fitted = NoiseModel.fit_video(clean + model.synthesize(clean.shape))
    assert math.dist(fitted.weights, model.weights) < 0.1 * math.hypot(*model.weights)
    assert fitted.std == pytest.approx(5, rel=0.1)


def test_clusters_run_from_least_to_most_correlated():
    rng = np.random.default_rng(0)
    centres = np.outer([0.9, 0.1, 0.5], LOPSIDED.weights)
    models = [NoiseModel(c + rng.normal(0, 0.005, 4)) for c in centres for _ in range(20)]
    found = [model.weights for model in cluster_noise_models(models, clusters=3)]
    np.testing.assert_allclose(found, centres[[1, 2, 0]], atol=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NoiseModel((0.1,) * 5), "40"),
        (lambda: NoiseModel((0, 0.6, 0, 0.6)).synthesize((8, 8)), "unstable"),
        (lambda: NoiseModel.preset("pink"), "white, low"),
        (lambda: NoiseModel.fit(torch.zeros(8, 8)), "too small"),
        (lambda: LOPSIDED.blend(NoiseModel.preset("low"), 0.5), "radius"),
        (lambda: cluster_noise_models([LOPSIDED] * 20), "1 distinct"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_how_near_the_centres_lie_to_a_line():
    places = [(0.3, 0.04), (0.5, 0), (0.1, 0), (0.2, -0.08)]  # The line is 0.4 long.
    centres = [NoiseModel((0, 0, up, left), 1) for left, up in places]
    assert cluster_line_fit(centres) == pytest.approx((0.15, np.std([0.25, 0.25, 0.5])))
    with pytest.raises(ValueError, match="at least 3"):
        cluster_line_fit(centres[:2])
