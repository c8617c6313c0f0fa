"""The shipped network on pictures that it never saw, and its recipe."""

import json
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file
from scipy.signal import correlate2d
from scipy.special import expit
from scipy.stats import spearmanr

from tests.material import ROOT, noisy, rand, scene
from tests.photographs import PHOTOGRAPHS, pan
from torchvqa import Blind, write_video
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.heads import LinearSVR, load_head, save_head
from torchvqa.synth import Damage, distort
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.writing.pictures import Picture

LADDERS = {
    "compression": [Damage(level=level) for level in (26, 35, 44)],
    "noise": [Damage(noise=sigma, noise_pattern="low") for sigma in (3, 7, 15)],
    "blur": [Damage(blur=1), Damage(scale=0.25), Damage(scale=0.125)],
}


def literal(plane):
    """The network in float64, a channel at a time."""
    w = {k: v.double().numpy() for k, v in load_file(WEIGHTS / "blind.safetensors").items()}

    def conv(x, name, stride, border=0):
        x = np.pad(x, ((0, 0), (border, border), (border, border)), "edge")
        sums = [
            sum(correlate2d(c, k, "valid") for c, k in zip(x, f, strict=True))
            for f in w[f"{name}.weight"]
        ]
        return np.array(sums)[:, ::stride, ::stride] + w[f"{name}.bias"][:, None, None]

    x = np.log1p(np.abs(conv(plane[None] - 0.5, "bands", 4)))
    x = conv(conv(conv(x, "layers.0", 2).clip(0), "layers.1", 2, 1).clip(0), "layers.2", 2, 1).clip(
        0
    )
    cells = conv(x + conv(x, "layers.3", 1, 1).clip(0), "embed", 1).reshape(100, -1)
    attention = np.exp(4 * np.tanh(cells[96:] / 4)).repeat(24, 0)
    hidden = w["judge.0.weight"] @ np.average(cells[:96].clip(0), 1, attention) + w["judge.0.bias"]
    return expit(w["judge.2.weight"] @ (hidden * expit(hidden)) + w["judge.2.bias"]) * [
        100,
        1,
        1,
        1,
        1,
    ]


def test_matches_a_literal_network():
    frame = noisy(pan("astronaut")[:1, :, 60:150, 90:201], 3)
    actual = list(map(float, Blind().features(frame).values()))
    assert actual == pytest.approx(literal(frame[0, 0].double().numpy()), abs=2e-3)


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_it_orders_and_names_each_kind_of_damage(name):
    metric, clean = Blind(), pan(name)
    for kind, steps in LADDERS.items():
        features = metric.features(torch.stack([clean, *(distort(clean, step) for step in steps)]))
        assert (features["blind"].diff() < 0).all(), kind
        for step in (2, 3):
            assert metric.damage({key: float(row[step]) for key, row in features.items()}) == kind


@pytest.mark.slow
def test_it_follows_vmaf_across_contents():
    scores, labels = [], []
    for clean in map(pan, PHOTOGRAPHS):
        for level in (20, 28, 34, 40, 46):
            video = distort(clean, Damage(level=level))
            scores.append(float(Blind()(video)))
            labels.append(
                np.mean(frame_vmaf(*(map(Picture.from_tensor, v) for v in (video, clean))))
            )
    assert spearmanr(scores, labels).statistic > 0.92


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_darkness_bars_and_a_soft_background_are_no_damage(name):
    clean, black = pan(name)[:1], 16 / 255
    soft = distort(clean, Damage(blur=3))
    soft[..., 60:230, 80:280] = clean[..., 60:230, 80:280]
    boxed = torch.nn.functional.pad(clean, (0, 0, 72, 72), value=black)
    for picture in (clean, black + 0.3 * (clean - black), boxed, soft):
        assert Blind()((picture * 255).round().byte()) > 75


def test_a_frozen_clip_scores_as_its_still_and_a_large_frame_as_its_parts():
    still = distort(pan("coffee"), Damage(level=36))[3:]
    torch.testing.assert_close(Blind()(still.expand(5, -1, -1, -1)), Blind()(still))
    wide = torch.cat([still, still.flip(3)] * 2, dim=3)
    large = torch.cat([wide, wide.flip(2)], dim=2)
    # A network that learned its tiles' size is off by 50.
    assert Blind()(large) == pytest.approx(Blind()(still), abs=8)


def test_the_map_shows_where_the_damage_is():
    frame = pan("chelsea")[:1]
    frame[..., :128, 192:] = noisy(frame[..., :128, 192:], 10)
    quality = Blind().maps(frame)["quality"][0]
    assert quality.shape == (18, 22)
    assert quality[:7, 13:].mean() + 0.2 < min(quality[11:].mean(), quality[:, :9].mean())


def test_it_is_small_and_takes_no_random_numbers():
    state = torch.get_rng_state()
    assert list(Blind(trainable=True).parameters()) == []
    assert torch.get_rng_state().equal(state)
    assert (WEIGHTS / "blind.safetensors").stat().st_size < 2_000_000
    with pytest.raises(ValueError, match="does not hold the weights"):
        Blind(weights=WEIGHTS / "dct.safetensors")


def test_the_command_names_the_damage_and_fit_adapts_the_scale(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean, table = pan("camera")[:1], "video,mos\n"
    for sigma in range(12):
        write_video(f"{sigma}.mkv", noisy(clean, sigma), codec="lossless")
        table += f"{sigma}.mkv,{5 - sigma / 3}\n"
    result = run("score", "11.mkv", "-m", "blind")
    assert [line.split()[-2] for line in result.stdout.splitlines()] == ["damage", "noise"]
    assert "proxy label, not MOS" in result.stderr
    for _ in range(2):
        assert (
            run("score", "11.mkv", "-o", "a.csv", "--resume", "--report", "a.html").exit_code == 0
        )
    assert '"faults":{"0":["noise"]' in (tmp_path / "a.html").read_text()

    (tmp_path / "mos.csv").write_text(table)
    assert run("fit", "mos.csv", "-m", "blind", "-o", "mine.safetensors").exit_code == 0
    record = json.loads(
        run("score", "6.mkv", "--head", "mine.safetensors", "--format", "jsonl").stdout
    )
    assert record["scores"]["blind"] == pytest.approx(3, abs=0.3)


@pytest.mark.slow
def test_the_recipe_makes_weights_from_any_folder(tmp_path):
    Image.fromarray((scene(1, 300, 300)[0, 0] * 255).byte().numpy()).save(tmp_path / "a.png")
    (tmp_path / "notes.txt").write_text("not footage")
    output = tmp_path / "mine.safetensors"
    words = [tmp_path, "--clips", "6", "--steps", "20", "--steady-steps", "20", "--output", output]
    subprocess.run([sys.executable, "-m", "recipes.blind", *words], cwd=ROOT, check=True)
    assert 0 < Blind(weights=output)(scene(1)) < 100
    assert Blind(weights=output).version == 2


def test_version_1_is_the_released_network_with_its_settings():
    assert Blind(version=1).settings == {"name": "blind", "weights": None}
    assert Blind().settings == {"name": "blind", "weights": None, "version": 2}
    assert Blind(weights=WEIGHTS / "blind_1.safetensors").version == 1
    assert Blind(weights=WEIGHTS / "blind.safetensors").version == 2
    with pytest.raises(ValueError, match="not fitted for version 2"):
        Blind(version=2, head=ROOT / "tests/released/samples/blind_mlp.safetensors")


def test_a_head_that_names_no_options_keeps_the_network_that_it_was_fitted_on(tmp_path):
    released = load_head(ROOT / "tests/released/samples/blind_svr.safetensors")
    heads = {1: released, 2: LinearSVR(5).fit(rand(9, 5), rand(9))}
    for version, head in heads.items():
        save_head(head, tmp_path / "again")
        assert Blind(head=head).version == Blind(head=tmp_path / "again").version == version


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_it_names_no_damage_on_an_undamaged_clip(name):
    metric = Blind()
    assert metric.damage({k: float(v) for k, v in metric.features(pan(name)).items()}) is None
