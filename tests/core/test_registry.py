import pytest

import torchvqa
from tests.material import rand
from torchvqa.core import registry


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("vmav", {}, "unknown metric 'vmav'; choose from .*psnr"),
        ("ssim", {"window": 7}, "no option 'window'; it has channels, window_size"),
        ("ssim", {"window_size": 8}, "odd number"),
        ("ssim", {"sigma": "wide"}, "sigma must be a positive number"),
        ("psnr", {"channels": "rgb"}, "'luma', 'all', 'yuv', got 'rgb'"),
        ("ms_ssim", {"scales": 6}, "scales"),
        ("noise", {"estimator": "best"}, "'motion', 'flat'"),
        ("noise", {"percentile": 101}, "from 0 to 100"),
        ("noise", {"band": (8, 4, 6)}, "band must be"),
        ("noise", {"spectrum": [1, 2]}, r"\(3, 32, 32\)"),
        ("noise", {"spectrum": -rand(32, 32)}, "not negative"),
    ],
)
def test_bad_names_and_options_are_explained(name, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        torchvqa.create(name, **options)


def test_a_users_metric_needs_only_its_measurement(pair, monkeypatch):
    monkeypatch.setattr(registry, "_CLASSES", dict(registry._CLASSES))

    @torchvqa.register
    class Flicker(torchvqa.Metric):
        name, feature_names, window = "flicker", ("flicker",), 2

        def measure_frames(self, video):
            return {"flicker": video.diff(dim=1).abs().mean((2, 3, 4))}

    expected = torchvqa.read_video(pair[0]).diff(dim=0).abs().mean()
    result = torchvqa.score(pair[0], ["flicker"], chunk_frames=5)
    assert result.scores["flicker"] == pytest.approx(float(expected))
    with pytest.raises(ValueError, match="already registered"):
        torchvqa.register(Flicker)


def test_a_stream_outgrows_its_first_table():
    video, reference = rand(2500, 1, 2, 2), rand(2500, 1, 2, 2, seed=1)
    stream = torchvqa.metrics.Stream(torchvqa.PSNR())
    for chunks in zip(video.split(400), reference.split(400), strict=True):
        stream.push(*chunks)
    assert stream.frames()["mse"].allclose((video - reference).square().mean((1, 2, 3)))
