"""NIQE, and Video BLIINDS as released, which is built on it."""

import json

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file
from torch.testing import assert_close

import torchvqa
from recipes.released_bliinds import convert
from tests.literal import niqe as literal
from tests.material import DATA, in_8_bits, needs_data, noisy, rand, scene, store_luma
from torchvqa import NIQE, VBliinds
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.kernels.operators import three_step_search
from torchvqa.metrics.niqe import STATISTICS


def expected(clip):
    return json.loads((DATA / "bliinds/expected.json").read_text())[f"clips/{clip}.mp4"]


def model(name):
    stored = load_file(WEIGHTS / "niqe.safetensors")
    whitener = stored[f"{name}/whitener"].astype(float)
    return stored[f"{name}/mean"], np.linalg.inv(whitener.T @ whitener)


@pytest.mark.parametrize("kernels", ["0", "1"])
def test_both_models_follow_the_equations(kernels, monkeypatch):
    monkeypatch.setenv("TORCHVQA_KERNELS", kernels)
    video = in_8_bits(noisy(scene(3, 200, 301), 2))
    picture = video[1, 0].double().numpy() * 255
    score = float(NIQE().frames(video)["niqe"][1])
    assert score == pytest.approx(literal.niqe(picture, *model("pictures"))[1], abs=0.01)
    rows, (statistics, score) = VBliinds().frames(video), literal.niqe(picture, *model("frames"))
    assert [float(rows[name][0]) for name in STATISTICS] == pytest.approx(statistics, abs=1e-3)
    assert float(rows["niqe"][0]) == pytest.approx(score, abs=0.01)


@needs_data
@pytest.mark.parametrize("clip", ["coastguard", "flower", "students"])
def test_they_give_the_released_values(clip):
    reading, wanted = torchvqa.Reading(frames=21), expected(clip)
    result = torchvqa.score(DATA / f"clips/{clip}.mp4", ["niqe", "vbliinds"], reading=reading)
    assert result.curves["niqe"][:3].tolist() == pytest.approx(wanted["niqe"], abs=0.02)
    found = list(result.features["vbliinds"].values())
    assert found == pytest.approx(wanted["features"], rel=0.01, abs=0.002)
    assert result.scores["vbliinds"] == pytest.approx(wanted["dmos"], abs=0.3)
    assert float(VBliinds().head([wanted["features"]])) == pytest.approx(wanted["dmos"], abs=0.01)
    assert any("vbliinds is extrapolating" in text for text in result.warnings)


@needs_data
def test_the_recipe_remakes_the_weights(tmp_path):
    convert(DATA / "bliinds", tmp_path)
    for name in ("niqe.safetensors", "vbliinds.safetensors"):
        assert_close(load_file(tmp_path / name), load_file(WEIGHTS / name), rtol=1e-5, atol=1e-5)


def test_only_features_outside_the_regressions_range_get_a_warning():
    metric = VBliinds()
    usual = dict(zip(metric.feature_names, metric.head.mean.tolist(), strict=True))
    assert metric.cautions(usual) == []
    (text,) = metric.cautions(usual | {"niqe": 50})
    assert "1 of its 46 features" in text
    assert "niqe the furthest" in text
    assert VBliinds(head=metric.head).cautions(usual | {"niqe": 50}) == []


def test_the_ends_of_a_clip_are_left_out_of_its_niqe():
    video, metric = noisy(scene(12, 96, 192), 3), VBliinds()
    rows = metric.frames(video)
    assert_close(metric.pool(rows)["niqe"], rows["niqe"][4:6].mean())  # Frames 5 and 6.


def test_flat_blocks_drift_only_with_the_releases_ties():
    flat = torch.full((1, 50, 50), 0.5)
    assert not three_step_search(flat, flat, block=10, step=8).any()
    drift = three_step_search(flat, flat, block=10, step=8, raster_ties=True)
    assert drift[0, :, 2, 2].tolist() == [-2, -2]


def test_a_fade_to_black_does_not_spoil_the_score():
    video, metric = noisy(scene(2, 96, 192), 3), NIQE()
    faded = torch.cat([video, torch.full_like(video, 16 / 255)])
    assert_close(metric(faded), metric(video))
    assert metric.curve(metric.frames(faded))[2:].isnan().all()
    assert metric(faded[2:]) > metric(video)
    assert "only blank" in metric.cautions({"niqe": 90, "blank": 1})[0]


def test_a_head_is_fitted_to_its_features(run, tmp_path):
    for level in range(6):
        frames = (noisy(scene(3, 96, 96), 1 + 2 * level) * 255).clamp(0, 255).byte()
        store_luma(tmp_path / f"{level}.mkv", frames[:, 0].numpy())
    (table := tmp_path / "t.csv").write_text(
        "video,mos\n" + "".join(f"{level}.mkv,{6 - level}\n" for level in range(6))
    )
    assert run("fit", table, "-m", "vbliinds", "-o", tmp_path / "h.safetensors").exit_code == 0
    metric = VBliinds(head=tmp_path / "h.safetensors")
    assert metric.higher_is_better
    score = torchvqa.score(tmp_path / "1.mkv", metric).scores["vbliinds"]
    assert score == pytest.approx(5, abs=0.5)


def test_an_odd_block_is_refused():
    with pytest.raises(ValueError, match="even"):
        NIQE(block=33)
    assert NIQE(block=34)(rand(1, 1, 40, 70)).isfinite()
