"""The shipped head on pictures that it never saw, its backbone, and fitting another head."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.stats import spearmanr
from torch.nn.functional import interpolate
from torch.testing import assert_close

import torchvqa
from recipes.opinion.card import scores_of
from recipes.opinion.fitting import fit_head
from recipes.opinion.measuring import Measured
from tests.material import DATA, needs_data, noisy, scene
from tests.photographs import PHOTOGRAPHS, pan, photograph
from torchvqa import Opinion, read_video, write_video
from torchvqa.backbones.dinov2 import CHECKPOINT
from torchvqa.metrics.opinion.embedding import NAMES
from torchvqa.synth import Damage, distort

real = pytest.mark.real_opinion


@real
@pytest.mark.parametrize("name", ["astronaut", "chelsea"])
def test_it_orders_each_kind_of_damage(name):
    metric, clean = Opinion(), pan(name, rgb=True)
    best = metric(clean[-1:])
    for mild, strong in (
        (Damage(level=34), Damage(level=45)),
        (Damage(noise=6), Damage(noise=16)),
        (Damage(blur=1), Damage(blur=3)),
        (Damage(scale=0.4), Damage(scale=0.15)),
    ):
        scores = metric(torch.stack([distort(clean, each)[-1:] for each in (mild, strong)]))
        assert best > scores[0] > scores[1], mild


@real
@pytest.mark.parametrize("name", PHOTOGRAPHS[::3])
def test_a_dark_or_a_shaken_photograph_scores_less(name):
    clean = photograph(name)
    shaken = torch.stack([clean.roll((t // 2, t), (2, 3)) for t in range(14)]).mean(0)
    good, *bad = Opinion()(torch.stack([clean, clean**2.5 * 0.25, shaken]))
    assert good > 50
    assert max(bad) < good - 10


@real
@needs_data
@pytest.mark.slow
def test_it_follows_the_people_that_it_learned_from():
    """These are training pictures: the test shows that the shipped head fits these features."""
    with (DATA / "wild" / "mos.csv").open() as file:
        rows = list(csv.DictReader(file))[::40]
    metric, people = Opinion(), [float(row["mos"]) for row in rows]
    scores = [torchvqa.score(DATA / "wild" / r["image"], metric).scores["opinion"] for r in rows]
    assert spearmanr(scores, people).statistic > 0.8
    assert np.abs(np.subtract(scores, people)).mean() < 8


@real
def test_a_small_picture_pays_for_its_size_only_on_a_large_display():
    large = photograph("coffee")
    small = interpolate(large, scale_factor=0.4, mode="bicubic", antialias=True)
    assert Opinion()(small) < Opinion()(large) - 5
    assert Opinion(display="240x160")(small) > Opinion()(small) + 10
    assert_close(Opinion(display=(160, 240))(large), Opinion(display=(240, 160))(small))


@real
def test_the_map_shows_where_the_damage_is():
    frame = photograph("astronaut")
    damaged = frame.clone()
    damaged[..., 256:, :256] = distort(frame, Damage(blur=4))[..., 256:, :256]
    before, after = Opinion().maps(torch.cat([frame, damaged]))["quality"]
    change = after - before
    assert change[17:, :15].mean() < -0.05
    assert max(change[:15].abs().mean(), change[:, 17:].abs().mean()) < 0.01


def test_a_bad_stretch_counts_for_more_than_its_length():
    rows = {"opinion": torch.tensor([80.0] * 8 + [20.0] * 2), "blank": torch.zeros(10)}
    expected = -30 * np.log(0.8 * np.exp(-80 / 30) + 0.2 * np.exp(-20 / 30))
    assert float(Opinion().pool(rows)["opinion"]) == pytest.approx(expected)
    assert expected < rows["opinion"].mean() - 10


def test_a_file_is_sampled_as_its_tensor_is(tmp_path):
    write_video(tmp_path / "a.mp4", scene(100, 48, 64, rgb=True), fps=30)
    for every, numbers in ((None, [13, 40, 67, 94]), (45, [0, 45, 90])):
        metric = Opinion(every=every)
        expected = metric.frames(read_video(tmp_path / "a.mp4", rgb=True))["still"]
        for chunk in (None, 3):
            result = torchvqa.score(tmp_path / "a.mp4", [metric, "blind"], chunk_frames=chunk)
            assert (result.frames, result.frame_numbers["opinion"].tolist()) == (100, numbers)
            assert_close(result.per_frame["opinion"]["still"], expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "option", [{"display": 1080}, {"display": "big"}, {"display": (9, 9)}, {"every": 0}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        Opinion(**option)


def test_fit_uses_every_feature_and_results_stay_small(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = "video,mos\n"
    for sigma in range(14):
        write_video(f"{sigma}.mkv", noisy(scene(1, 96, 128), sigma), codec="lossless")
        table += f"{sigma}.mkv,{5 - sigma / 4}\n" * (sigma != 6)
    (tmp_path / "mos.csv").write_text(table)
    result = run("fit", "mos.csv", "-m", "opinion", "-o", "mine.safetensors")
    assert f"ridge on {1 + len(NAMES)} features" in result.stdout
    line = run("score", "6.mkv", "--head", "mine.safetensors", "--format", "jsonl").stdout
    assert json.loads(line)["scores"]["opinion"] == pytest.approx(3.5, abs=0.3)
    assert len(line) < 2000
    result = run("evaluate", "mos.csv", "-m", "opinion", "--refit", "--splits", 3, "--resamples", 0)
    assert "opinion (ridge)" in result.stdout


@pytest.mark.slow
def test_with_no_network_it_says_what_to_do_and_the_default_run_goes_on(pair, tmp_path):
    def command(*words, **more):
        own = {
            "HF_HUB_CACHE": str(tmp_path / "none"),
            "HF_HUB_OFFLINE": "1",
            "TORCHVQA_BACKBONE": "",
        }
        return subprocess.run(
            [sys.executable, "-m", "torchvqa", *map(str, words)],
            env=os.environ | own | more,
            capture_output=True,
            text=True,
        )

    named, default = command("score", pair[0], "-m", "opinion"), command("score", pair[0])
    assert (named.returncode, default.returncode) == (2, 0)
    assert "error: opinion needs its backbone: cannot download" in named.stderr
    assert CHECKPOINT.address in named.stderr
    assert "warning: opinion was left out" in default.stderr
    assert default.stdout.split()[3:6] == ["blind", "glitch", "motion"]
    assert "opinion" in command("metrics").stdout


def test_the_backbone_may_come_from_a_folder(pair, tmp_path, monkeypatch):
    monkeypatch.setenv("TORCHVQA_BACKBONE", str(tmp_path))
    result = torchvqa.score(pair[0])
    assert list(result.scores) == ["blind", "glitch", "motion", "picture"]
    assert result.warnings[0].startswith("opinion was left out: opinion needs its backbone")
    (tmp_path / "model.safetensors").write_bytes(CHECKPOINT.download())
    found = Opinion()(scene(1))
    monkeypatch.delenv("TORCHVQA_BACKBONE")
    assert found == Opinion(backbone=tmp_path)(scene(1)) == Opinion()(scene(1))


def test_the_recipes_fit_learns_from_people_and_from_the_order_of_ladders():
    """People see only the first factor. The second varies only on ladders, and lowers quality."""
    rng = np.random.default_rng(0)
    looks, damage = rng.normal(size=(2, len(NAMES)))

    def vectors(first, second):
        noise = rng.normal(size=(len(first), len(NAMES)))
        return (np.outer(first, looks) + np.outer(second, damage) + noise).astype(np.float32)

    quality = rng.normal(size=60)
    photographs = np.stack([vectors(quality, 0 * quality) for _ in range(3)], axis=1)
    common = {"size": 360, "zoom": 1, "twin": ""}
    facts = [
        common | {"content": content, "kind": "h264" if step else "clean", "label": 97 - 25 * step}
        for content in range(8)
        for step in range(3)
    ]
    ladders = Measured(vectors(np.zeros(24), np.arange(24) % 3), facts)
    head = fit_head(photographs, 100 / (1 + np.exp(-quality)), ladders)
    scores = scores_of(head, vectors([-1, 0, 1, 0, 0], [0, 0, 0, 1, 2]))
    assert scores[:3] == pytest.approx([26.9, 50, 73.1], abs=4)
    assert scores[1] > scores[3] + 8 > scores[4] + 16
