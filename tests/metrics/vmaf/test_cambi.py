"""CAMBI against libvmaf, and the fault that it names."""

import pytest
import torch
from torch.testing import assert_close

import torchvqa
from benchmarks import oracles
from tests.encodes import encoded_pair, stored_rgb
from tests.material import noisy, rand, store_luma
from torchvqa import CAMBI
from torchvqa.synth import Damage, distort


def sky(height=240, width=320):
    down, across = torch.linspace(0, 1, height)[:, None], torch.linspace(0, 1, width)
    return (0.15 + 0.08 * down + 0.04 * across.square()).expand(2, 1, -1, -1)


@pytest.mark.parametrize(
    ("size", "layout"),
    [((320, 240), "yuv420p"), ((385, 217), "yuv444p"), ((353, 289), "yuv420p10le")],
)
@pytest.mark.parametrize("curve", ["sdr", "pq"])
def test_an_encode_is_libvmafs(tmp_path, size, layout, curve):
    tags = {"color_trc": 16} if curve == "pq" else {}
    path, _ = encoded_pair(tmp_path, size, layout, level=36, frames=3, **tags)
    expected = oracles.cambi(oracles.decoded(path), ":eotf=pq" * (curve == "pq"))
    assert expected.min() > 0.2
    assert_close(
        torchvqa.score(path, "cambi").per_frame["cambi"]["cambi"], expected, rtol=0, atol=1e-3
    )


@pytest.mark.parametrize("layout", ["yuv420p", "yuv422p10le", "yuv420p12le"])
def test_a_bare_gradient_is_libvmafs(tmp_path, layout):
    path = stored_rgb(tmp_path / "sky.mkv", sky().expand(-1, 3, -1, -1), layout)
    expected = float(oracles.cambi(oracles.decoded(path)).mean())
    assert torchvqa.score(path, "cambi").scores["cambi"] == pytest.approx(expected, abs=1e-3)
    assert expected > 1


@pytest.mark.parametrize("step", [1, 2, 3, 5])
def test_fine_and_coarse_bands_are_a_fault_and_grain_is_none(tmp_path, run, step):
    grainy = noisy(sky(), 1.5)
    good, bad = (
        store_luma(tmp_path / name, (clip[:, 0] * 255).round().byte().numpy())
        for name, clip in (("a.mkv", grainy), ("b.mkv", distort(grainy, Damage(banding=step))))
    )
    assert [torchvqa.score(path, "cambi").faults for path in (good, bad)] == [[], ["banding"]]
    codes = [
        run("score", path, "-m", "dct", "--fail-on", "banding").exit_code for path in (good, bad)
    ]
    assert codes == [0, 3]


def test_flat_panels_are_no_bands():
    shades = 0.4 + (rand(6, 8) * 8).floor() * 20 / 255
    for panels in (shades, torch.tensor([[0.9, 0.93] * 4] * 6), torch.zeros(6, 8)):
        picture = panels.repeat_interleave(40, 0).repeat_interleave(40, 1)
        assert CAMBI().features(picture[None, None])["banding"] == 0


@pytest.mark.parametrize("step", [1, 4])
def test_the_map_shows_where_the_bands_are(step):
    video = noisy(sky(), 2)
    video[..., :160] = distort(sky(), Damage(banding=step))[..., :160]
    heat = CAMBI().maps(video)["banding"]
    assert heat[..., :150].mean() > 5
    assert heat[..., 180:].max() == 0
