import math

import numpy as np
import pytest
import torch
from scipy.ndimage import fourier_gaussian, uniform_filter1d

from tests.literal import texture as literal
from tests.material import noisy
from torchvqa import TPR, PeTD, PhTD, create, ops
from torchvqa.metrics import Stream
from torchvqa.synth import dead_leaves


@pytest.fixture(scope="module")
def chart():
    return dead_leaves(400)[None, None]


def blurred(video, sigma):
    spectrum = fourier_gaussian(np.fft.fft2(video.numpy()), (0, 0, sigma, sigma))
    return torch.from_numpy(np.fft.ifft2(spectrum).real).float()


def test_the_sensitivity_functions_peak_where_the_thesis_says():
    f = torch.arange(0.01, 30, 0.01, dtype=torch.float64)
    still = ops.contrast_sensitivity(f)
    assert (still.max(), f[still.argmax()]) == pytest.approx((102.2, 4.0), abs=0.05)
    speeds = np.arange(0.15, 20, 0.01)
    surface = torch.stack([ops.spatio_velocity_sensitivity(f, v) for v in speeds])
    row, column = divmod(int(surface.argmax()), len(f))
    assert surface.max() == pytest.approx(250.8, abs=0.05)
    assert (f[column], speeds[row]) == pytest.approx((3.05, 0.82), abs=0.011)
    assert [ops.retinal_speed(v) for v in (0, 1, 10, 200)] == pytest.approx([0.15, 0.15, 1.65, 120])


@pytest.mark.parametrize(("shape", "spacing"), [((70, 93), (1, 1)), ((41, 96), (2, 1))])
def test_matches_the_literal_equations(chart, shape, spacing):
    ideal = chart[..., :: spacing[0], :][..., : shape[0], : shape[1]]
    region = noisy(torch.from_numpy(uniform_filter1d(ideal, 3, axis=3)), 1)
    planes = [video[0, 0].double().numpy() for video in (region, ideal)]
    kept = TPR(spacing=spacing).features(region, ideal)
    assert (kept["tpr"], kept["acutance"]) == pytest.approx(literal.tpr(*planes, spacing), rel=1e-4)
    # They differ in which side of the highest frequency a bin is taken to lie on.
    assert PhTD(spacing=spacing)(region, ideal) == pytest.approx(
        literal.distance(*planes, spacing), rel=2e-3
    )
    for speed in (0, 900):
        expected = literal.distance(*planes, spacing, speed)
        assert PeTD(spacing=spacing, speed=speed)(region, ideal) == pytest.approx(
            expected, rel=2e-3
        )


@pytest.mark.parametrize("sigma", [0.4, 0.8, 1.5, 3])
def test_tpr_of_a_gaussian_blur_is_analytic(chart, sigma):
    f = np.linspace(0, 0.5, 5001)
    weights = (f / 0.0618) ** 0.8 * np.exp(-0.2 * f / 0.0618)
    response = np.exp(-2 * (math.pi * sigma * f) ** 2)
    features = TPR().features(blurred(chart, sigma), chart)
    assert features["tpr"] == pytest.approx(np.average(response**2, weights=weights), abs=0.003)
    assert features["acutance"] == pytest.approx(np.average(response, weights=weights), abs=0.003)


def test_a_field_has_the_frequencies_of_its_frame(chart):
    smooth = blurred(chart, 2)  # Nothing is left for a field to alias.
    f, sfr = TPR(spacing=(2, 1)).sfr(blurred(smooth, 1.5)[..., ::2, :], smooth[..., ::2, :])
    assert sfr[f < 0.15] == pytest.approx(
        torch.exp(-((math.tau * 1.5 * f[f < 0.15]) ** 2)), abs=0.03
    )


@pytest.mark.parametrize(("axis", "worst"), [(3, 0), (2, 4)])
def test_motion_shows_in_the_energies_along_it(chart, axis, worst):
    moved = torch.from_numpy(uniform_filter1d(chart, 7, axis=axis))
    before, after = (
        torch.stack(list(PhTD().features(v, chart).values())[1:]) for v in (chart, moved)
    )
    loss = (before - after).view(3, 8)
    assert loss.argmax(1).tolist() == [worst] * 3
    assert loss.argmin(1).tolist() == [4 - worst] * 3


@pytest.mark.parametrize("name", ["tpr", "phtd"])
def test_subtracting_coloured_noise_restores_the_score(chart, name):
    def noise(*shape, seed):
        return torch.from_numpy(
            uniform_filter1d(noisy(torch.zeros(shape), 14, seed=seed), 2, axis=3)
        )

    region = blurred(chart, 0.5)
    spoiled, clean = region + noise(6, 1, 400, 400, seed=0), create(name)(region, chart)
    mended = create(name, noise_patch=0.5 + noise(12, 1, 90, 70, seed=1))(spoiled, chart)
    assert abs(mended - clean) < 0.1 * abs(create(name)(spoiled, chart) - clean)


@pytest.mark.parametrize("name", ["tpr", "phtd", "petd"])
def test_one_frame_of_the_chart_serves_every_frame_and_clip(chart, name, monkeypatch):
    monkeypatch.setattr("torchvqa.core.running._SPAN_PIXELS", 1)
    metric, ideal = create(name), chart[..., :64, :80]
    clips = noisy(ideal.expand(2, 3, -1, -1, -1), 9)
    expected = metric(clips, ideal.expand_as(clips))
    for reference in (ideal, ideal[None], ideal.expand(2, 1, -1, -1, -1)):
        torch.testing.assert_close(metric(clips, reference), expected)
    stream = Stream(metric)
    for chunk in clips.split(2, dim=1):
        stream.push(chunk, ideal)
    torch.testing.assert_close(metric.predict(metric.pool(stream.frames())), expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tpr", {"spacing": 2}),
        ("tpr", {"noise_patch": torch.zeros(1, 1, 4, 40)}),
        ("phtd", {"scales": []}),
        ("petd", {"speed": -1}),
    ],
)
def test_bad_options_are_named(name, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        create(name, **options)
