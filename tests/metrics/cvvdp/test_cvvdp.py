"""ColorVideoVDP against its authors' package."""

import json
from importlib.metadata import distribution

import pytest
import torch
from torch.testing import assert_close

import torchvqa
from benchmarks import oracles
from recipes.cvvdp_sensitivities import packed
from tests.encodes import encoded_pair, stored_rgb
from tests.material import noisy, scene
from torchvqa import CVVDP, Clip, ClipFacts
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.metrics.cvvdp.displays import DISPLAYS
from torchvqa.ops.color import srgb_decode
from torchvqa.synth import Damage, distort
from torchvqa.video import Reading

HDR_TAGS = {"color_primaries": 9, "colorspace": 9}


def pair(frames, height=70, width=99):
    clean = scene(frames, height, width, rgb=True)
    return distort(clean, Damage(level=34)), clean


@pytest.mark.parametrize(
    ("frames", "size", "rate"),
    [
        (1, (135, 240), 25),
        (2, (8, 9), 10),
        (12, (64, 97), 24),
        (5, (33, 31), 60),
        (3, (54, 200), 120),
    ],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_stills_and_clips_of_any_size_and_rate(frames, size, rate, dtype):
    video, clean = pair(frames, *size)
    score = CVVDP()(Clip(video.to(dtype), ClipFacts(rate=rate)), clean.to(dtype))
    expected = oracles.colorvideovdp(video, clean, rate, "standard_4k")
    assert float(score) == pytest.approx(expected, abs=1e-3)


def test_every_one_of_the_authors_displays():
    listed = distribution("cvvdp").locate_file("pycvvdp/vvdp_data/display_models.json")
    assert set(json.loads(listed.read_text())) >= set(DISPLAYS)
    video, clean = pair(2, 40, 50)
    for name, display in DISPLAYS.items():
        gain = 900 if display.curve == "linear" else 1
        expected = oracles.colorvideovdp(video * gain, clean * gain, 25, name)
        score = CVVDP(display=name)(video * gain, clean * gain)
        assert float(score) == pytest.approx(expected, abs=2e-3), name


def test_a_display_by_its_figures():
    own = CVVDP(resolution="1920x1080", diagonal=24, distance=0.6, peak=100)
    assert own(*pair(2)) == CVVDP(display="sdr_fhd_24")(*pair(2)) != CVVDP()(*pair(2))
    settings = dict(json.loads(json.dumps(own.settings)))
    assert torchvqa.create(settings.pop("name"), **settings).settings == own.settings


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"display": "television"}, "display must be one of auto, standard_4k"),
        ({"resolution": "big"}, "resolution must be like 1920x1080"),
        ({"resolution": (1920, 0)}, "resolution must be like"),
        ({"distance": 0}, "distance must be from 0.01 to 1000 metres"),
        ({"peak": "bright"}, "peak must be from"),
        ({"ambient": float("nan")}, "ambient must be from"),
    ],
)
def test_a_wrong_display_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        CVVDP(**options)


@pytest.mark.parametrize(
    ("layout", "tags", "display"),
    [
        ("yuv420p", {}, "standard_4k"),
        ("yuv422p10le", {"color_trc": 16} | HDR_TAGS, "standard_hdr_pq"),
        ("yuv444p12le", {"color_trc": 18} | HDR_TAGS, "standard_hdr_hlg"),
    ],
)
def test_a_file_gets_the_display_for_its_curve_and_says_so(tmp_path, layout, tags, display):
    paths = encoded_pair(tmp_path, (131, 75), layout, rate=50, frames=7, **tags)
    result = torchvqa.score(paths[0], "cvvdp", reference=paths[1], chunk_frames=3)
    rgb = [torchvqa.read_video(path, rgb=True, reading=Reading(hdr="coded")) for path in paths]
    assert result.scores["cvvdp"] == pytest.approx(
        oracles.colorvideovdp(*rgb, 50, display), abs=2e-3
    )
    (note,) = result.warnings
    assert note.startswith(f"cvvdp's display is {display}: 3840×2160, 30 inches")
    some = torchvqa.score(paths[0], "cvvdp", reference=paths[1], reading=Reading(every=3))
    assert_close(some.curves["cvvdp"], result.curves["cvvdp"][::3])


def test_a_single_picture_in_a_file_is_a_still(tmp_path):
    paths = [stored_rgb(tmp_path / f"{i}.mkv", clip, "gbrp16le") for i, clip in enumerate(pair(1))]
    score = torchvqa.score(paths[0], "cvvdp", reference=paths[1]).scores["cvvdp"]
    assert score == pytest.approx(float(CVVDP()(*pair(1))), abs=2e-3)


def test_the_same_light_under_two_curves_shows_no_difference():
    _, sdr = pair(2)
    linear = Clip(srgb_decode(sdr), ClipFacts(curve="linear"))
    assert CVVDP()(linear, Clip(sdr)) > 9.99
    assert CVVDP()(Clip(sdr, ClipFacts(curve="pq")), Clip(sdr)) < 8


@pytest.mark.parametrize("frames", [1, 4])
def test_the_map_is_the_authors_heat_map(frames):
    video, clean = pair(frames)
    _, found = oracles.authors_cvvdp("standard_4k", heatmap="raw").predict(video, clean, "FCHW", 25)
    heat = CVVDP().maps(video, clean)["jod_lost"]
    assert_close(heat, 10 * found["heatmap"][0, 0].float(), rtol=2e-3, atol=5e-3)


def test_flicker_counts_for_more_than_the_same_error_held_still():
    clean = scene(1, 64, 64, rgb=True).expand(12, -1, -1, -1)
    signs = torch.tensor([1, 1, -1, -1] * 3).view(-1, 1, 1, 1)
    still, flickering = (CVVDP().features(clean + 0.02 * each, clean) for each in (1, signs))
    assert flickering["cvvdp"] < still["cvvdp"] - 0.2
    assert flickering["transient"] > 10 * still["transient"]


def test_one_reference_serves_a_batch():
    _, clean = pair(3)
    batch = torch.stack([noisy(clean, sigma) for sigma in (2, 6, 15)])
    expected = torch.stack([CVVDP()(video, clean) for video in batch])
    assert_close(CVVDP()(batch, clean[None]), expected)
    assert_close(CVVDP()(batch.double(), clean[None]).float(), expected)
    assert len(CVVDP().maps(batch, clean[None])["jod_lost"]) == 3


def test_the_recipe_remakes_the_shipped_table():
    assert packed() == (WEIGHTS / "cvvdp.safetensors").read_bytes()
